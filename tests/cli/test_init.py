import pytest

from teflow import InputError, load
from teflow.cli.init import init


def test_a_copy_loads_as_the_bundled_one_and_is_never_replaced(tmp_path):
    init("paper", tmp_path / "new")
    assert load(tmp_path / "new/paper.toml").tables() == load("paper").tables()
    (tmp_path / "new/paper.toml").write_text("mine")
    for name in ("paper.toml", "all"):
        with pytest.raises(InputError, match="exists already"):
            init(name, tmp_path / "new")
    assert [(each.name, each.read_text()) for each in (tmp_path / "new").iterdir()] == [
        ("paper.toml", "mine")
    ]


def test_all_that_is_listed_is_copied(tmp_path, capsys):
    init()
    listed = {
        name for line in capsys.readouterr().out.splitlines() for name in line.split(": ")[1].split(", ")
    }
    init("all", tmp_path)
    assert {each.stem for each in tmp_path.rglob("*.*")} == listed >= {"quasi_orthogonal", "fm_loopback"}


def test_a_wrong_name_gets_the_nearest(tmp_path):
    with pytest.raises(InputError, match="te_ciod_4"):
        init("te_ciod4", tmp_path)


def test_each_bench_gets_an_id_of_its_own(tmp_path, monkeypatch):
    draws = iter([0, 65534, 6, 41])
    monkeypatch.setattr("secrets.randbelow", lambda _: next(draws))
    init("all", tmp_path)
    ids = {each.stem: load(each).network.id for each in tmp_path.glob("*.toml")}
    benches = {"bench_2_relays", "bench_4_relays", "bench_mixed", "virtual_radios"}
    assert {name for name in ids if ids[name]} == benches
    assert set(ids.values()) == {0, 1, 7, 42, 65535}
