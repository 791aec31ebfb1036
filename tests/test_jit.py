import shutil
import subprocess
import sys
from pathlib import Path

import rsma_link

KERNEL = """
from rsma_link.helper import answer
from rsma_link.jit import kernel

@kernel
def ask():
    return answer()
"""
ASK = "from rsma_link.asking import ask; print(ask(), len(ask.stats.cache_hits))"


def test_the_cache_serves_a_second_process_until_a_helper_in_another_file_changes(tmp_path):
    package = tmp_path / "rsma_link"
    package.mkdir()
    shutil.copy(Path(rsma_link.__file__).with_name("jit.py"), package)
    (package / "__init__.py").touch()
    (package / "asking.py").write_text(KERNEL)

    def ask_twice_at_once(value):
        (package / "helper.py").write_text(
            f"from rsma_link.jit import inner\nanswer = inner(lambda: {value})"
        )
        command = [sys.executable, "-B", "-c", ASK]
        both = [subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) for _ in range(2)]
        return sorted(each.communicate()[0].split() for each in both)

    assert ask_twice_at_once(1) == [["1", "0"], ["1", "1"]]
    assert ask_twice_at_once(2) == [["2", "0"], ["2", "1"]]
