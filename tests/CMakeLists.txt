find_package(GTest REQUIRED)
find_package(rapidcheck REQUIRED)
include(GoogleTest)
mixsense_test(client_test FOLDER client DEPS client_formats)
mixsense_program(faulty-server SOURCES server/faulty_server.cc server/faulty_file_system.cc
                 DEPS server_app)
mixsense_program(time_passes SOURCES bench/time_passes.cc DEPS client_formats)
mixsense_program(trace_descent SOURCES study/trace_descent.cc DEPS core_simulate core_solver)
