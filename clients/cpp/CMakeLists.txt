cmake_minimum_required(VERSION 3.18)
project(snfp_slots CXX)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(SNFP_PROTO "${CMAKE_CURRENT_SOURCE_DIR}/../../proto/snfp_proto/v1/beamforming.proto"
    CACHE FILEPATH "The service's definition")

find_package(PkgConfig REQUIRED)
pkg_check_modules(GRPC REQUIRED IMPORTED_TARGET grpc++ protobuf)
find_program(PROTOC protoc REQUIRED)
find_program(GRPC_PLUGIN grpc_cpp_plugin REQUIRED)

get_filename_component(proto_folder "${SNFP_PROTO}" DIRECTORY)
add_custom_command(
  OUTPUT beamforming.pb.cc beamforming.pb.h beamforming.grpc.pb.cc beamforming.grpc.pb.h
  COMMAND "${PROTOC}" -I "${proto_folder}" --cpp_out=. --grpc_out=.
          "--plugin=protoc-gen-grpc=${GRPC_PLUGIN}" beamforming.proto
  DEPENDS "${SNFP_PROTO}"
  VERBATIM)

add_executable(snfp_slots slots.cpp beamforming.pb.cc beamforming.grpc.pb.cc)
target_include_directories(snfp_slots PRIVATE "${CMAKE_CURRENT_BINARY_DIR}")
target_link_libraries(snfp_slots PRIVATE PkgConfig::GRPC)
