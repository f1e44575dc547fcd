"""Fails on a change to the protos that would break a client, or that is not yet recorded.

proto/promised.txt has a line for each thing that clients may rely on. `--record` adds the lines of
what is new. Nothing takes a line away.
"""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from google.protobuf import descriptor_pb2

PROTOS = Path(__file__).resolve().parent.parent / "proto"
Field = descriptor_pb2.FieldDescriptorProto


def field_line(message: Any, name: str, field: Any) -> str:
    kind = field.type_name[1:] or Field.Type.Name(field.type).removeprefix("TYPE_").lower()
    if field.label == Field.LABEL_REPEATED:
        kind = f"repeated {kind}"
    elif field.proto3_optional:
        kind = f"optional {kind}"
    elif field.HasField("oneof_index"):
        kind += f" in oneof {message.oneof_decl[field.oneof_index].name}"
    return f"field {name}.{field.name} = {field.number}: {kind}, JSON {field.json_name}"


def type_lines(scope: str, file_name: str, messages: Any, enums: Any) -> Iterator[str]:
    """Generated code is imported by file, so a type may not move to another."""
    for enum in enums:
        yield f"enum {scope}.{enum.name} in {file_name}"
        yield from (f"value {scope}.{enum.name}.{one.name} = {one.number}" for one in enum.value)
    for message in messages:
        name = f"{scope}.{message.name}"
        yield f"message {name} in {file_name}"
        yield from (field_line(message, name, field) for field in message.field)
        yield from type_lines(name, file_name, message.nested_type, message.enum_type)


def file_lines(file: Any) -> Iterator[str]:
    yield from type_lines(file.package, file.name, file.message_type, file.enum_type)
    for service in file.service:
        name = f"{file.package}.{service.name}"
        yield f"service {name} in {file.name}"
        for rpc in service.method:
            yield (f"rpc {name}.{rpc.name}({'stream ' * rpc.client_streaming}{rpc.input_type[1:]})"
                   f" returns {'stream ' * rpc.server_streaming}{rpc.output_type[1:]}")


def listing(folder: Path) -> list[str]:
    sources = sorted(str(path.relative_to(folder)) for path in folder.rglob("*.proto"))
    with tempfile.NamedTemporaryFile() as compiled:
        subprocess.run(["protoc", "-I.", f"--descriptor_set_out={compiled.name}", *sources],
                       cwd=folder, check=True)
        files = descriptor_pb2.FileDescriptorSet.FromString(compiled.read()).file
    return [line for file in files for line in file_lines(file)]


def main(folder: Path, record: bool) -> int:
    path = folder / "promised.txt"
    promised, current = path.read_text().splitlines(), listing(folder)
    if broken := [line for line in promised if line not in current]:
        print("The protos no longer keep these promises. Restore them; only additions are safe:",
              *broken, sep="\n  ")
        return 1
    if record:
        path.write_text("\n".join(current) + "\n")
    elif new := [line for line in current if line not in promised]:
        print("These are new. To promise them for good, run .ci/check_protos.py --record:",
              *new, sep="\n  ")
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main(PROTOS, record=sys.argv[1:] == ["--record"]))
