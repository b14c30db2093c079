"""The digests of the source, which decide when cached kernels and results are reused."""

import pytest

from stimlab import version


@pytest.mark.parametrize("part", ["no_such_folder", "no_such_file.py", "report/templates"])
def test_a_digest_refuses_a_part_that_holds_no_source(part):
    with pytest.raises(FileNotFoundError, match=r"version\.py"):
        version.source_digest("models", part)


def test_a_digest_changes_with_the_source_but_not_with_its_line_endings(tmp_path, monkeypatch):
    monkeypatch.setattr(version, "_PACKAGE", tmp_path)
    (tmp_path / "folder").mkdir()

    def digest_of(content):
        (tmp_path / "folder" / "module.py").write_bytes(content)
        return version.source_digest("folder")

    assert digest_of(b"a = 1\n") == digest_of(b"a = 1\r\n") != digest_of(b"a = 2\n")
