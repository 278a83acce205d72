import numpy as np
import pytest
from profiles.inputs import street, units, write

from voltfed.devices.interface import Command, Offer
from voltfed.devices.inverters import Inverters
from voltfed.errors import InputError
from voltfed.grid.tree import Tree
from voltfed.profiles.ders import load_ders
from voltfed.scenario.profiles import DerSettings


def from_table(folder, content, **keys):
    return load_ders(DerSettings(file=write(folder, content), **keys), street(), 0)


@pytest.mark.parametrize(
    "content",
    [
        "bus,pv_kw\nSüd,7.5\n7,3\n",
        "PV units\r\n\r\n PV [kWp] ; Bus \r\n7,5; SÜD\r\n3;7\r\n".encode("cp1252"),
        "bus,pv_w\nSüd,7500\n7,3000\n",
        ",bus,p_mw\n0,Süd,0.0075\n1,7,0.003\n",
    ],
)
def test_table(tmp_path, content):
    ders = from_table(tmp_path, content)
    assert ders.pv_kw == pytest.approx([0, 0, 7.5, 3])
    assert ders.rating_kva == pytest.approx([0, 0, 9, 3.6])
    assert ders.cost.tolist() == [1] * 4


def test_several_ders_on_a_bus_add_up(tmp_path):
    ders = from_table(tmp_path, "bus,pv_kw,rating_kva,cost\nNorth,5,,2\nNorth bay,0,4,6\n")
    assert (ders.pv_kw[1], ders.rating_kva[1], ders.cost[1]) == pytest.approx((5, 10, 1.5))


def test_what_is_left_out_is_noted(tmp_path):
    ders = from_table(tmp_path, "bus,pv_kw,owner\nslack,5,x\nNorth,1,y\n")
    assert ders.rating_kva[0] == ders.pv_kw[0] == 0
    for remark in ("'owner' are not used", "5 kW at the slack", "replace the grid's 2"):
        assert remark in " ".join(ders.notes)


def test_keys_settle_what_the_content_cannot(tmp_path):
    assert (
        from_table(tmp_path, "bus;pv_kw\nSüd;1.234\n".encode("cp850"), decimal=".", code_page="cp850").pv_kw[
            2
        ]
        == 1.234
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("bus,size\nNorth,1\n", "needs the columns 'bus' and 'pv_kw', but has 'bus', 'size'"),
        ("bus,pv_kw\nNorth,1\nNorht,1\n", "line 3, 'bus'.*Did you mean 'North'"),
        ("bus,pv_kw\nNorth,five\nSüd,1\n", "line 2, 'pv_kw': 'five' is not a number"),
        ("bus,pv_kw\nNorth,\nSüd,1\n", "line 2, 'pv_kw': the value is missing"),
        ("bus,pv_kw\nNorth,-1\n", "line 2, 'pv_kw'.*positive"),
        ("bus,pv_kw,cost\nNorth,1,0\n", "line 2, 'cost'.*positive"),
        ("bus,pv_kw\nNorth,7500\n", "7,500 kW.*pv_w"),
        ("bus;pv_kw\nNorth;1.234\n", "ders.decimal"),
    ],
)
def test_refusals(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        from_table(tmp_path, content)


def test_random_sizes_are_seeded_and_on_the_lowest_level():
    grid = street(rated_kv=np.array([20, 20, 0.4, 0.4]))
    first, again, other = (load_ders(DerSettings(pv_kw=(3, 10)), grid, seed).pv_kw for seed in (1, 1, 2))
    assert first.tolist() == again.tolist() != other.tolist()
    assert first[:2].tolist() == [0, 0]
    assert ((first[2:] >= 3) & (first[2:] <= 10)).all()


def test_own_generators_keep_a_stated_rating():
    generators = units([0, 1, 2, 3, 3], [9, 10, 10, 10, -1], rating_kva=[9, 10, 11, 0, 0])
    ders = load_ders(DerSettings(), street(generators=generators), 0)
    assert ders.rating_kva.tolist() == [0, 10, 11, 12]
    for remark in ("2 generator(s)", "at full output, at 'North'.", "1.2 times their power, at '7'."):
        assert remark in " ".join(ders.notes)


def test_a_rating_below_the_power_does_not_cut_the_power():
    ders = load_ders(DerSettings(), street(generators=units([1], [10], rating_kva=8)), 0)
    assert ders.rating_kva[1] == 10
    assert "raised to that power, at 'North'" in ders.notes[0]


def test_a_generators_own_reactive_power_counts_against_its_stated_rating():
    ders = load_ders(DerSettings(), street(generators=units([1], [8], -2, rating_kva=10)), 0)
    offer, command = (
        Offer(ders.pv_kw, np.zeros(4), ders.pv_kw, ders.rating_kva),
        Command(np.full(4, -9.0), np.zeros(4)),
    )
    output = Inverters(ders.rating_kva, reserved_kvar=ders.reserved_kvar).output(offer, command)
    assert np.hypot(output.p_kw[1], output.q_kvar[1] - 2) == pytest.approx(10)


def test_no_slack_has_a_der(tmp_path):
    impedance = np.array([0, 1e-3, 0, 1e-3])
    grid = street(tree=Tree(np.array([-1, 0, -1, 2]), impedance, impedance))
    assert load_ders(DerSettings(), grid, 0).pv_kw.tolist() == [0, 10, 0, 0]
    listed = load_ders(DerSettings(file=write(tmp_path, "bus,pv_kw\nSüd,4\n7,3\n")), grid, 0)
    assert listed.pv_kw.tolist() == [0, 0, 0, 3]
    assert "4 kW" in listed.notes[0]
