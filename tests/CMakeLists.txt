find_package(GTest REQUIRED)
find_package(rapidcheck REQUIRED)
include(GoogleTest)
mixsense_test(client_test FOLDER client DEPS client_formats)
