# Links each program from the objects under OBJECTS, which were compiled with pkg-config's flags.
cmake_minimum_required(VERSION 3.16)
project(released CXX)

find_package(ukthreads 1.0 REQUIRED)

foreach(name arch context stackpool sync sched reactor syscalls interpose ukthreads httpd)
  # It compiles only if the target brings the include path and C++20.
  file(WRITE ${CMAKE_BINARY_DIR}/${name}.cc "#include \"uk/arch/platform.h\"\n")
  file(GLOB objects ${OBJECTS}/${name}/*.o)
  add_executable(${name} ${CMAKE_BINARY_DIR}/${name}.cc ${OBJECTS}/main.o ${objects})
  target_link_libraries(${name} PRIVATE ukthreads::${name})
endforeach()

file(GLOB objects ${OBJECTS}/uk_c/*.o)
add_executable(uk_c ${objects})
set_target_properties(uk_c PROPERTIES LINKER_LANGUAGE CXX)
target_link_libraries(uk_c PRIVATE ukthreads::ukthreads)
