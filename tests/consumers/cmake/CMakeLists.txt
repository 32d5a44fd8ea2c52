cmake_minimum_required(VERSION 3.16)
project(answer CXX)

find_package(ukthreads 1.0 REQUIRED)
add_executable(answer answer.cc)
target_link_libraries(answer PRIVATE ukthreads::ukthreads)
