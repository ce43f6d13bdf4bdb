import pytest

import evacgym


@pytest.fixture
def check(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def check(name, content, *overrides, **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return evacgym.check(name, overrides, **options)

    return check
