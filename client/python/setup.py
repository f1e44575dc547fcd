"""Adds mixsense.v1, the modules generated from the protos, to the package."""

import shutil
import subprocess
from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py

PROTOS = Path(__file__).resolve().parents[2] / "proto"


class BuildWithProtos(build_py):
    def run(self) -> None:
        super().run()
        protoc, plugin = shutil.which("protoc"), shutil.which("grpc_python_plugin")
        if not (protoc and plugin):
            raise SystemExit("Building mixsense needs protoc and grpc_python_plugin. On Debian: "
                             "apt-get install protobuf-compiler-grpc libprotobuf-dev")
        subprocess.run([protoc, f"-I{PROTOS}", f"--plugin=protoc-gen-grpc={plugin}",
                        f"--python_out={self.build_lib}", f"--grpc_out={self.build_lib}",
                        *sorted(PROTOS.glob("mixsense/v1/*.proto"))], check=True)


setup(cmdclass={"build_py": BuildWithProtos})
