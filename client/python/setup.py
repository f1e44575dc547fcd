"""Adds to the package the modules generated from the protos and, where it builds, the bundle.

Without the bundle the package still talks to a server, and uses an installed .deb or a checkout.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py
from setuptools.command.sdist import sdist

try:
    from setuptools.command.bdist_wheel import bdist_wheel
except ImportError:  # Before setuptools 70.1.
    from wheel.bdist_wheel import bdist_wheel

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE))
import bundle  # noqa: E402

# A source distribution has its own copy.
PROTOS = HERE / "proto" if (HERE / "proto").is_dir() else bundle.ROOT / "proto"
COMMANDS = ["mixsense = mixsense_commands:command", "mixsense-server = mixsense_commands:server"]


def generate_modules(folder: Path) -> None:
    protoc, plugin = shutil.which("protoc"), shutil.which("grpc_python_plugin")
    if not (protoc and plugin):
        raise SystemExit("Building mixsense needs protoc and grpc_python_plugin. On Debian: "
                         "apt-get install protobuf-compiler-grpc libprotobuf-dev")
    subprocess.run([protoc, f"-I{PROTOS}", f"--plugin=protoc-gen-grpc={plugin}",
                    f"--python_out={folder}", f"--grpc_out={folder}",
                    *sorted(PROTOS.glob("mixsense/v1/*.proto"))], check=True)


class BuildPackage(build_py):
    def run(self) -> None:
        if self.editable_mode:  # It finds the programs in the checkout's build/.
            generate_modules(HERE)
            return
        shutil.rmtree(self.build_lib, ignore_errors=True)
        super().run()
        generate_modules(Path(self.build_lib))
        native = Path(self.build_lib, "mixsense/native")
        native.mkdir()
        build = getattr(self.distribution, "native_build", "it was not built as a wheel.")
        if isinstance(build, Path):
            bundle.assemble(build, native)
            shutil.copy(HERE / "mixsense_commands.py", self.build_lib)
            return
        (native / "absent.txt").write_text(str(build))
        print(f"warning: mixsense is built without its solver and commands: {build}",
              file=sys.stderr)


class BuildWheel(bdist_wheel):
    def run(self) -> None:
        """Only a wheel with the bundle has commands; others would hide those of a .deb."""
        with tempfile.TemporaryDirectory() as scratch:
            try:
                self.distribution.native_build = bundle.configure(Path(scratch))
                self.distribution.entry_points = {"console_scripts": COMMANDS}
                self.distribution.has_ext_modules, self.root_is_pure = lambda: True, False
            except bundle.Lacking as lack:
                self.distribution.native_build = lack
            super().run()

    def get_tag(self) -> tuple[str, str, str]:
        """Nothing in the bundle depends on Python's version."""
        return "py3", "none", "any" if self.root_is_pure else bundle.platform_tag()


class BuildSource(sdist):
    def make_release_tree(self, base_dir: str, files: list[str]) -> None:
        super().make_release_tree(base_dir, files)
        shutil.copytree(PROTOS / "mixsense", Path(base_dir, "proto/mixsense"))


setup(cmdclass={"build_py": BuildPackage, "bdist_wheel": BuildWheel, "sdist": BuildSource})
