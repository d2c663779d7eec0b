import pytest
from radios import RADIOS, played, run

from teflow import load
from teflow.blocks import NullSource, RadioSink
from teflow.errors import InputError
from teflow.radio import RadioSettings, load_profile, profile_names

ROLES = {
    "usrp": "source relay destination",
    "limesdr": "source relay destination",
    "bladerf": "source relay destination",
    "virtual": "source relay destination",
    "hackrf": "source destination",
    "pluto": "source destination",
    "pluto-timestamp": "relay destination",
    "rtlsdr": "destination",
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    (tmp_path / "teflow/profiles").mkdir(parents=True)
    return tmp_path / "teflow/profiles"


@pytest.mark.parametrize("role", ["source", "relay", "destination"])
def test_roles(role):
    assert profile_names() == sorted(ROLES)
    for name, roles in ROLES.items():
        if role in roles:
            load_profile(name).check_role(role)
        else:
            with pytest.raises(InputError, match=f"'{name}' cannot be a {role}: the .* cannot transmit"):
                load_profile(name).check_role(role)


def test_an_unsupported_rate_or_frequency_is_refused_with_the_range():
    with pytest.raises(InputError, match=r"0.5 MS/s.*0.225001 to 0.3 or 0.900001 to 3.2"):
        load_profile("rtlsdr").check_role("destination", sample_rate=5e5)
    with pytest.raises(InputError, match=r"2400 MHz.*24 to 1766"):
        RadioSettings(profile="rtlsdr", frequency=2.4e9).check_role("destination")


def test_users_extend_profiles_by_name_and_by_path(folder, tmp_path):
    (folder / "usrp.toml").write_text(
        'version = 1\nextends = "usrp"\nlead = 0.5\nargs.master_clock_rate = 32000000'
    )
    (tmp_path / "mine.toml").write_text('version = 1\nextends = "usrp"\nargs.type = "b200"')
    profile = load_profile(tmp_path / "mine.toml")
    assert (profile.name, profile.driver, profile.lead) == ("mine", "uhd", 0.5)
    assert profile.args == load_profile("virtual").args | {"master_clock_rate": "32000000", "type": "b200"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('extends = "usrp"', "needs `version = 1`"),
        ('version = 1\nextends = "mine"', "circle"),
        ('version = 1\nextends = "usrq"', "did you mean 'usrp'"),
        ('version = 1\nextends = "usrp"\nleed = 1', "did you mean 'lead'"),
        ('version = 1\nextends = "usrp"\nradiates = false', "unknown key 'radiates'"),
        ('version = 1\nextends = "virtual"\nargs.driver = "uhd"', "the profile chooses the driver"),
    ],
)
def test_a_bad_profile_is_explained(folder, text, message):
    (folder / "mine.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_profile("mine")


@pytest.mark.parametrize(
    ("settings", "allow", "message"),
    [
        ({}, True, "explicit frequency and tx_gain"),
        ({"frequency": 915e6}, True, "explicit tx_gain"),
        ({"tx_gain": 0}, True, "explicit frequency"),
        ({"frequency": 915e6, "tx_gain": 0}, False, "915 MHz with gain 0 dB.*--transmit"),
    ],
)
def test_the_guard_refuses_before_anything_is_opened(folder, settings, allow, message):
    (folder / "mine.toml").write_text('version = 1\nextends = "usrp"\ndriver = "absent"')
    sink = RadioSink({"profile": "mine"} | settings)
    if allow:
        sink.allow_transmit()
    with pytest.raises(InputError, match=message):
        sink.check_permission()
    with pytest.raises(InputError, match=message):
        run(NullSource(), sink)


def test_permission_is_for_one_sink():
    radio = RadioSettings(profile="hackrf", frequency=915e6, tx_gain=0)
    (sink := RadioSink(radio)).allow_transmit()
    sink.check_permission()
    with pytest.raises(InputError, match="--transmit"):
        RadioSink(radio).check_permission()


def test_no_file_can_switch_the_guard_off(folder):
    (folder / "virtual.toml").write_text('version = 1\nextends = "virtual"\ndriver = "uhd"')
    assert load_profile("virtual").radiates
    with pytest.raises(InputError, match="unknown key"):
        RadioSink({"profile": "usrp"}, _allowed=True)
    for keys in {"args": {"driver": "uhd"}}, {"args": {"a": "b,driver=uhd"}}, {"serial": "1,driver=uhd"}:
        with pytest.raises(InputError, match=r"chooses the driver|has a comma"):
            RadioSink({"profile": "virtual"} | keys)


@pytest.mark.needs("soapy")
@pytest.mark.parametrize("name", RADIOS)
def test_a_stand_in_keeps_the_limits_and_does_not_radiate(name):
    real, radio = load_profile(name), played(name, rx_gain=3)
    assert real.radiates and not radio.profile.radiates
    assert (radio.profile.obstacle("relay"), radio.rx_gain) == (real.obstacle("relay"), 3)
    assert radio.args["like"] == real.driver
    assert RadioSettings.model_validate_json(radio.model_dump_json()) == radio


def test_a_serial_that_toml_read_as_infinity_is_refused(tmp_path):
    (path := tmp_path / "bench.toml").write_text(
        "[network]\n[radios.all]\nprofile = 'usrp'\nserial = 31E9400"
    )
    with pytest.raises(InputError, match="quotes"):
        load(path).build()
