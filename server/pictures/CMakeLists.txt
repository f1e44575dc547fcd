# The pages fetch nothing, so their scripts and style are compiled in.
find_file(CHART_JS chart.min.js PATHS /usr/share/javascript/chart.js REQUIRED)
foreach(asset page.html widgets.js views.js report.js dashboard.js ${CHART_JS})
  cmake_path(GET asset STEM stem)
  file(READ ${asset} ${stem})
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${asset})
endforeach()
configure_file(assets.cc.in assets.cc @ONLY)

mixsense_library(pictures FOLDER . DEPS proto_conversion core_model)
target_sources(pictures PRIVATE ${CMAKE_CURRENT_BINARY_DIR}/assets.cc)
