"""Imports run one way: no circle passes through a folder of `src/`. Files of one folder may know each other."""

import re
from pathlib import Path

SOURCE = Path(__file__).parents[2] / "src"


def read_modules(source):
    """The code of each module by its path, without comments, strings and tests."""
    modules = {}
    for file in source.rglob("*.rs"):
        parts = file.relative_to(source).with_suffix("").parts
        if "tests" not in parts and parts[0] != "bin":
            code = re.sub(r"""//.*|'\\?"'|"(?:[^"\\]|\\[\s\S])*\"""", "", file.read_text())
            code = re.split(r"#\[cfg\(test\)\]\s*(?:pub\S* )?mod \w+ \{", code)[0]
            modules[parts[:-1] if parts[-1] in ("mod", "lib") else parts] = re.sub(r"pub\(in [^)]*\)", "pub", code)
    return modules


def paths_in(code):
    """Every path with `::` that the code names, with the braces of `use` trees multiplied out."""
    code = re.sub(r"\s+as\s+\w+", "", code)
    while group := re.search(r"([\w:]+::)\{([^{}]*)\}", code):
        branches = ",".join(group[1] + name.strip() for name in group[2].split(",") if name.strip())
        code = code[: group.start()] + branches + code[group.end() :]
    return [tuple(path.split("::")) for path in re.findall(r"(?<![\w:])\w+(?:::\w+)+", code)]


def home_of(path, module, modules):
    """The module that defines what `path` means in `module`, through any re-export; None for other crates."""
    if path[0] not in ("crate", "super", "self") and (*module, path[0]) not in modules:
        return None
    for name in path:
        if name in ("crate", "super", "self"):
            module = {"crate": (), "super": module[:-1], "self": module}[name]
        elif (*module, name) in modules:
            module = (*module, name)
        else:
            uses = paths_in(" ".join(re.findall(r"\buse [^;]*;", modules[module])))
            homes = [home_of(use, module, modules) for use in uses if use[-1] == name]
            return homes[0] if homes else module
    return module


def circles(source):
    """Each import that lies on a circle through a folder."""
    modules = read_modules(source)
    folders = {module[:-1] for module in modules if module}
    # An import joins the two entries of the innermost folder that holds both its ends.
    imports = {}
    for module, code in modules.items():
        for path in paths_in(code):
            home = home_of(path, module, modules)
            if home is not None and home != module:
                depth = next(n for n in range(1, 99) if module[:n] != home[:n])
                imports[module[:depth], home[:depth]] = f"{'/'.join(module)} uses {'::'.join(path)}"

    found = set()
    for folder in folders - {()}:
        beside = [pair for pair in imports if all(folder[:-1] in (end, end[:-1]) for end in pair)]
        circle = reached(folder, beside) & reached(folder, [pair[::-1] for pair in beside])
        found |= {imports[pair] for pair in beside if circle.issuperset(pair)}
    return sorted(found)


def reached(start, pairs):
    ends = set()
    while new := {to for origin, to in pairs if origin == start or origin in ends} - ends:
        ends |= new
    return ends


def test_no_circle_passes_through_a_folder():
    assert circles(SOURCE) == []


def test_a_circle_is_found_through_braces_and_re_exports(tmp_path):
    files = {
        "lib.rs": "pub use high::Answer;",
        "high/mod.rs": "use crate::low::{inner::Part, Other}; pub use inner::Answer;",
        "high/inner.rs": "pub struct Answer;",
        "low/mod.rs": "pub struct Other; // not crate::high::Answer",
        "low/inner.rs": "use super::Other; pub struct Part;",
    }
    for name, code in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(code)
    assert circles(tmp_path) == []
    (tmp_path / "low/inner.rs").write_text("pub struct Part(crate::Answer);")
    assert circles(tmp_path) == ["high uses crate::low::Other", "low/inner uses crate::Answer"]
