"""Expands our launch files into the commands that they start, so that they can be checked without `ros2 launch`."""

import json
import re
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

from ament_index_python.packages import get_package_prefix, get_package_share_directory

SHARE = Path(get_package_share_directory("plumbline"))
NAMES = sorted(file.name.split(".")[0] for file in SHARE.glob("launch/*.launch.xml"))


@dataclass
class Node:
    package: str
    executable: str
    name: str
    namespace: str
    files: list
    parameters: dict
    remaps: dict

    def command(self):
        words = [f"{get_package_prefix(self.package)}/lib/{self.package}/{self.executable}", "--ros-args"]
        for rule in {"__node": self.name, "__ns": f"/{self.namespace}", **self.remaps}.items():
            words += ["-r", ":=".join(rule)]
        for file in self.files:
            words += ["--params-file", file]
        for setting in self.parameters.items():
            words += ["-p", ":=".join(setting)]
        return words


def declared(name):
    """A file's own arguments, with their defaults."""
    return {arg.get("name"): arg.get("default") for arg in ElementTree.parse(path(name)).findall("arg")}


def path(name):
    return SHARE / f"launch/{name}.launch.xml"


def expand(name, **arguments):
    return _expand(path(name), {key: str(value) for key, value in arguments.items()})


def _expand(file, variables):
    def value(element, attribute, default=None):
        text = element.get(attribute, default).replace("$(find-pkg-share plumbline)", str(SHARE))
        text = re.sub(r"\$\(var (\w+)\)", lambda match: variables[match[1]], text)
        text = re.sub(r"""\$\(eval 'bool\("(.*)"\)'\)""", lambda match: str(bool(match[1])).lower(), text)
        assert "$(" not in text
        return text

    def setting(param):
        return json.dumps(value(param, "value")) if param.get("type") == "str" else value(param, "value")

    nodes = []
    for element in ElementTree.parse(file).getroot():
        if not {"true": True, "false": False}[value(element, "if", "true")]:
            continue
        if element.tag == "arg":
            if element.get("name") not in variables:
                variables[element.get("name")] = value(element, "default")
        elif element.tag == "let":
            variables[element.get("name")] = value(element, "value")
        elif element.tag == "include":
            # What is in Python starts no node.
            nodes += _expand(value(element, "file"), variables) if element.get("file").endswith(".xml") else []
        else:
            assert element.tag == "node"
            params = element.findall("param")
            nodes.append(
                Node(
                    *(value(element, key) for key in ("pkg", "exec", "name", "namespace")),
                    files=[value(param, "from") for param in params if param.get("from")],
                    parameters={param.get("name"): setting(param) for param in params if param.get("name")},
                    remaps={value(remap, "from"): value(remap, "to") for remap in element.findall("remap")},
                )
            )
    return nodes
