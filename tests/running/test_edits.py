"""No drop of an earlier scheduler, or of an earlier source of ours, enters a result."""

import importlib
import json
import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

import rsma_link
from rsma_link import InputError, Precoder, Results, Scenario, run
from rsma_link.running.fingerprint import fingerprint

TINY = Scenario(schemes=[], drops=2, slots=3, warmup_slots=0, link={"phy": "abstract"})
# Each is a script whose `mine` depends on VALUE, which is also in the modules `aid` and `kit.deep`.
SCRIPTS = {
    "comprehension": "N = VALUE\ndef mine(cell): return [N for _ in cell]",
    "inner function": "N = VALUE\ndef mine(cell):\n  def inner(): return lambda: N\n  return inner",
    "attribute that is named like a global": "def mine(cell): return cell.drops + VALUE",
    "private attribute": "class mine:\n  _N = VALUE",
    "base class": "class Base:\n  def f(self): return VALUE\nclass mine(Base): pass",
    "cached property": "import functools as f\nclass mine:\n  n = f.cached_property(lambda _: VALUE)",
    "long chain": "def f0(): return VALUE\n"
    + "".join(f"def f{n + 1}(): return f{n}() + mine()\n" for n in range(9))
    + "def mine(): return f9()",
    "helper": "import aid\ndef mine(): return aid.number()",
    "helper found by name": "import aid\ndef mine(): return getattr(aid, 'number')()",
    "helper's value set here": "import fixed\nfixed.N = VALUE\ndef mine(): return fixed.N",
    "late import": "def mine():\n  from kit import deep\n  return deep.number()",
    "cached helper": "import functools\n@functools.cache\ndef n(): return VALUE\ndef mine(): return n()",
    "compiled helper": "import numba\n@numba.njit\ndef n(): return VALUE\ndef mine(): return n()",
    "object": "import aid\nmine = aid.Thing()",
    "method": "class A:\n  def f(self): return self.n\na = A()\na.n = VALUE\nmine = a.f",
    "partial": "import functools, numpy\nmine = functools.partial(numpy.add, numpy.full(2000, VALUE))",
    "sets": "import dataclasses, enum\nclass E(enum.Enum):\n  A = VALUE\n"
    "@dataclasses.dataclass\nclass C:\n  s: frozenset = frozenset('abcdef')\n"
    "S = {name: [{name, 'x', 'y'}] for name in set('abcdef')}\n"
    "def mine(x): return x in {'p', 'q', 'r'}, S, C(), E",
}
PRINT_ALL = """
import json, sys
from rsma_link.running.fingerprint import fingerprint
for source in json.loads(sys.argv[1]):
    exec(source, scope := {"__name__": "__main__"})
    print(fingerprint(scope["mine"]))
"""


def test_every_edit_changes_a_fingerprint_and_no_hash_seed_does(tmp_path):
    def fingerprints(value, seed):
        helper = f"def number(): return {value}\nclass Thing:\n  def __call__(self): return number()\n"
        (tmp_path / "kit").mkdir(exist_ok=True)
        for name, text in {"aid.py": helper, "kit/deep.py": helper, "fixed.py": "N = 0"}.items():
            (tmp_path / name).write_text(text)
        sources = [f"drops = {seed}\n" + each.replace("VALUE", str(value)) for each in SCRIPTS.values()]
        command = [sys.executable, "-B", "-c", PRINT_ALL, json.dumps(sources)]
        printed = subprocess.check_output(
            command, cwd=tmp_path, env=os.environ | {"PYTHONHASHSEED": str(seed)}
        )
        return dict(zip(SCRIPTS, printed.split(), strict=True))

    first, again, edited = fingerprints(1, seed=1), fingerprints(1, seed=2), fingerprints(2, seed=1)
    assert again == first
    assert [name for name in SCRIPTS if edited[name] == first[name]] == []


def test_what_cannot_be_looked_into_is_never_the_same():
    lock = threading.Lock()
    assert len({fingerprint(lambda cell: lock) for _ in range(2)}) == 2


def test_an_edited_helper_reaches_workers_that_are_still_warm(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def throughput(share, **options):
        beams = f"numpy.linalg.pinv(h) * ({share} * power) ** 0.5 / numpy.linalg.norm(numpy.linalg.pinv(h))"
        (tmp_path / "edited.py").write_text(f"import numpy\ndef beams(h, power, error_var): return {beams}")
        mine = {"mine": Precoder(importlib.reload(importlib.import_module("edited")).beams)}
        return run(TINY, schedulers=mine, progress=False, **options).summary.sum_throughput[0]

    assert (
        throughput(1, workers=2, out=tmp_path / "out")
        > throughput(0.1, workers=2)
        == throughput(0.1, workers=1)
    )
    with pytest.raises(InputError, match="differs in the schedulers"):
        throughput(0.1, workers=1, out=tmp_path / "out")


def test_an_edit_to_our_own_source_makes_another_study(tmp_path, monkeypatch):
    package = shutil.copytree(Path(rsma_link.__file__).parent, tmp_path / "copy")
    monkeypatch.setattr("rsma_link.release._PACKAGE", package)
    options = {"out": tmp_path / "out", "workers": 1, "progress": False}
    mine = {"mine": Precoder(lambda h, power, error_var: np.eye(4))}
    run(TINY, schedulers=mine, **options)
    (tmp_path / "out/run.json").unlink()
    with pytest.raises(InputError, match="run its command again"):
        Results.load(tmp_path / "out")

    with (package / "scheduling/tuning.py").open("a") as file:
        file.write("CHANGED = 1\n")
    with pytest.raises(InputError, match="differs in the source of rsma-link"):
        run(TINY.replace(drops=3), schedulers=mine, **options)
    with pytest.raises(InputError, match="with another source, which began it"):
        Results.load(tmp_path / "out")


def test_the_advice_on_an_earlier_releases_stopped_run_names_that_release(tmp_path):
    shutil.copytree(Path(__file__).parents[1] / "results/stored/format1/drops", tmp_path / "drops")
    with pytest.raises(InputError, match=r"only rsma-link 0\.1\.0, which began it.*another folder"):
        Results.load(tmp_path)
