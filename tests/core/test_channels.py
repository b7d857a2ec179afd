import numpy as np
import pytest

from bci_server.conventions.names import type_by_name
from bci_server.conventions.units import microvolts_per
from bci_server.core.channels import Channel, locate
from bci_server.core.electrodes import apply_montage, flatten, positions
from bci_server.core.errors import ChannelMismatch, OptionError

PINS = [Channel(f"{bank}{pin}") for bank in "AB" for pin in range(1, 33)]


def test_names_bind_in_any_spelling_and_an_alias_comes_last():
    channels = [Channel("Fp1", alias="C3"), Channel("EEG Fc5-REF"), Channel("T3"), Channel("C3..", alias="A13")]
    assert locate(["FC5", "T7", "C3", "a13", "Oz"], channels) == [1, 2, 3, 3, None]


@pytest.mark.parametrize(
    ("name", "kind"),
    [("Oz", "eeg"), ("A1", "eeg"), ("VEOG", "eog"), ("EMG1", "emg"), ("EKG", "ecg"), ("EX1", "aux"), ("AUX2", "aux")],
)
def test_types(name, kind):
    assert type_by_name(name) == kind


def test_units():
    units = ["µV", "μV", " UV", "microvolts", "mV", "Volts", "µS"]
    assert [microvolts_per(unit) for unit in units] == [1, 1, 1, 1, 1e3, 1e6, None]


@pytest.mark.parametrize("garbled", ["µV".encode().decode("cp1252"), "μV".encode("shift_jis").decode("cp1252")])
def test_microvolts_after_a_wrong_code_page(garbled):
    assert microvolts_per(garbled) == 1


def test_a_montage_goes_by_pin_and_sets_spare_inputs_aside():
    named = apply_montage(PINS[::-1], "biosemi32")
    assert named[-1] == Channel("Fp1", "eeg", "A1")
    assert [channel.type for channel in named] == ["aux"] * 32 + ["eeg"] * 32
    assert apply_montage(named, "biosemi32") == named


def test_a_wrong_montage_is_refused():
    with pytest.raises(OptionError, match="Did you mean 'biosemi64'"):
        apply_montage(PINS, "biosemi 64")
    with pytest.raises(ChannelMismatch, match="has 64 EEG channels"):
        apply_montage(PINS, "biosemi128")


def test_positions_have_the_nose_up():
    left, right, back, unknown = flatten(positions(["C3", "C4.", "oz", "Ch1"]))
    assert left[0] < -0.3 and right[0] > 0.3 and back[1] < -0.7 and np.isnan(unknown).all()


def test_any_of_mnes_montages_names_a_cap_or_checks_its_names():
    net = apply_montage([Channel(f"Ch{number}") for number in range(1, 131)], "gsn-hydrocel-128")
    assert (net[74], net[128].type) == (Channel("E75", "eeg", "Ch75"), "aux")
    assert flatten(positions([channel.name for channel in net[:128]]))[74] == pytest.approx([0, -0.95], abs=0.15)
    named = [Channel("O1"), Channel("Oz"), Channel("spare")]
    assert [channel.type for channel in apply_montage(named, "standard_1020")] == ["eeg", "eeg", "aux"]
    with pytest.raises(ChannelMismatch, match="'channel_names'"):
        apply_montage([Channel(f"Ch{number}") for number in range(200)], "standard_1020")
