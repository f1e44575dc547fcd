import subprocess
import sys

from command_line import ROOT, worst_error


def test_a_client_generated_from_the_protos_alone_recovers_a_mixture(server, planted, tmp_path):
    subprocess.run(["protoc", f"-I{ROOT}/proto", "--python_out=.", "--grpc_out=.",
                    "--plugin=protoc-gen-grpc=/usr/bin/grpc_python_plugin",
                    *(ROOT / "proto/mixsense/v1").glob("*.proto")], cwd=tmp_path, check=True)
    subprocess.run([sys.executable, ROOT / "client/examples/generated_client.py", server.address,
                    planted], cwd=tmp_path, env={"PYTHONPATH": str(tmp_path)}, check=True)
    assert worst_error(tmp_path, planted) < 1e-8
