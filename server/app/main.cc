#include "server/app/run_server.h"
#include "server/store/file_system.h"

int main(int argc, char** argv) {
  return mixsense::RunServer(argc, argv, mixsense::PosixFileSystem());
}
