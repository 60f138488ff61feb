import pytest
from dbus_fast import Variant

from firmware_bridge.phone.bluez import ADAPTER, ADVERTISING, DEVICE, PHONE_ALIAS, Bluez, find_adapter, find_phones
from firmware_bridge.source import SourceError


def properties(**values):
    return {name: Variant("b" if isinstance(value, bool) else "s", value) for name, value in values.items()}


ADAPTERS = {
    "/org/bluez/hci0": {ADAPTER: properties(Address="DC:00:00:00:00:0A", Powered=False), ADVERTISING: {}},
    "/org/bluez/hci1": {ADAPTER: properties(Address="DC:00:00:00:00:0B", Powered=True)},
    "/org/bluez/hci2": {ADAPTER: properties(Address="DC:00:00:00:00:0C", Powered=True), ADVERTISING: {}},
}


@pytest.mark.parametrize("name", [None, "hci2", "dc:00:00:00:00:0c"])
def test_the_adapter_is_looked_up(name):
    assert find_adapter(ADAPTERS, name) == "/org/bluez/hci2"


@pytest.mark.parametrize(("name", "cause"), [("hci0", "is off"), ("hci1", "cannot advertise"), ("hci3", "no .* hci3")])
def test_an_adapter_that_will_not_do_is_explained(name, cause):
    with pytest.raises(SourceError, match=cause):
        find_adapter(ADAPTERS, name)


def test_a_phone_is_a_bond_that_the_user_confirmed_and_its_name_stays_text():
    def device(alias, paired):
        return {DEVICE: properties(Address="A", Name="Mum\x1b[2J\n", Alias=alias, Paired=paired, Connected=True)}

    objects = {
        "/org/bluez/hci1/phone": device(PHONE_ALIAS, True),
        "/org/bluez/hci1/sensor": device("CGM", True),
        "/org/bluez/hci1/unfinished": device(PHONE_ALIAS, False),
        "/org/bluez/hci10/phone": device(PHONE_ALIAS, True),
    }
    [phone] = find_phones(objects, "/org/bluez/hci1")
    assert (phone.path, phone.name) == ("/org/bluez/hci1/phone", "Mum[2J")


async def test_a_missing_system_bus_is_explained(monkeypatch, tmp_path):
    monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", f"unix:path={tmp_path}/none")
    with pytest.raises(SourceError, match="system bus cannot be reached"):
        await Bluez.connect()
