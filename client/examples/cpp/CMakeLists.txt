# A project of its own, built against an installed mixsense.
cmake_minimum_required(VERSION 3.25)
project(recover LANGUAGES CXX)

find_package(mixsense 0.1 REQUIRED)
add_executable(recover recover.cc)
target_link_libraries(recover PRIVATE mixsense::client mixsense::formats)
