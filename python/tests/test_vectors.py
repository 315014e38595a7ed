import pickle
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import rdcds
from rdcds import RdcdsError, Store

Stores = dict[str, Store]
TRIO = ["site-1", "site-2", "site-3"]


def test_a_sum_of_plain_length_takes_any_shape_and_is_read_as_a_row(store: Store, key: str) -> None:
    store.create_vector(key, length=6, limit=16, scale=2**16)
    store.add(key, np.arange(6).reshape(2, 3))
    store.add(key, [[0.5, 0.5, 0.5], [-1, -1, -1]])
    result = store.get_vector(key)
    assert isinstance(result.values, np.ndarray)
    assert result.values.tolist() == [0.5, 1.5, 2.5, 2, 3, 4]
    assert (result.contributors, result.contributions, result.verified) == (["coordinator"], 2, True)
    assert store.get_vector(key, like=np.zeros((3, 2))).mean.tolist() == [[0.25, 0.75], [1.25, 1], [1.5, 2]]


def test_every_real_type_and_memory_order_gives_the_same_sum(store: Store, key: str) -> None:
    matrix = np.array([[1, 0, 1], [0, 0, 1]])
    types = ["?", "i1", "u1", ">i2", "u2", "i4", ">u4", "i8", "u8", "f2", "f4", ">f8", "g"]
    arrays = [*(matrix.astype(one) for one in types), np.asfortranarray(matrix), np.repeat(matrix, 2, 1)[:, ::2]]
    store.create_vector(key, like=matrix, limit=1)
    for array in arrays:
        store.add(key, array)
    np.testing.assert_array_equal(store.get_vector(key).values, matrix * float(len(arrays)), strict=True)


def test_a_model_comes_back_in_its_form_whatever_the_order_of_its_keys(store: Store, key: str) -> None:
    layers: list[rdcds.Values] = [np.ones((2, 2), np.float32), np.zeros((0, 3)), np.array(2)]
    model: dict[str, rdcds.Values] = {"z": layers, "é": (np.arange(3),), "a": 5}
    store.create_vector(key, like=model, limit=9)
    store.add(key, model)
    store.add(key, dict(reversed(model.items())))
    expected = {"z": [np.full((2, 2), 2.0), np.zeros((0, 3)), np.array(4.0)], "é": (np.array([0.0, 2, 4]),)}
    assert repr(store.get_vector(key).values) == repr(expected | {"a": np.array(10.0)})


def test_clipping_takes_the_norm_of_the_whole_model(store: Store, key: str) -> None:
    model = [np.array([3e200]), np.array([-4e200])]
    store.create_vector(key, like=model, limit=1, scale=1000)
    store.add(key, model, clip=1)
    store.add(key, [np.array([0.1]), np.array([0.1])], clip=1)
    assert [array.tolist() for array in store.get_vector(key, like=model).values] == [[0.7], [-0.7]]


GOOD = np.ones((2, 3))


@pytest.mark.parametrize(
    ("values", "weight", "cause"),
    [
        ({"w": np.where([[0, 0, 0], [0, 0, 1]], np.nan, 1)}, 1, r"values\['w'\]\[1, 2\] is nan"),
        ({"w": -GOOD * np.inf}, 1, "is -inf, which is not a finite number"),
        ({"w": GOOD * 8.5}, 1, "is 8.5, which is beyond the limit of ±8"),
        ({"w": GOOD.T}, 1, r"has the shape \(3, 2\), and the vector needs \(2, 3\)"),
        ({"v": GOOD}, 1, r"needs values\['w'\]"),
        ({"w": GOOD, "x": GOOD}, 1, r"no place for values\['x'\]"),
        ({"w": GOOD * 1j}, 1, "only real numbers"),
        ({"w": GOOD.astype(str)}, 1, "only real numbers"),
        ({"w": None}, 1, "only real numbers"),
        ({"w": [[1, 2, 3], [4]]}, 1, "not an array of numbers"),
        ({"w": np.ma.array(GOOD, mask=True)}, 1, "masked"),
        ({"w": GOOD / 1000}, 1, "turns 6 of 6 nonzero values into 0"),
        ({"w": GOOD}, 101, "weight must be .* 1 to 100"),
        ({"w": GOOD}, 0, "weight must be .* 1 to 100"),
        ({"w": GOOD}, 10**400, "weight must be a whole number"),
        ({"w": GOOD}, 1.5, "weight must be a whole number"),
        ({"w": GOOD}, float("nan"), "weight must be a whole number"),
        ({"w": GOOD}, None, "needs a weight"),
    ],
)
def test_a_bad_contribution_names_its_cause_and_adds_nothing(
    store: Store, key: str, values: rdcds.Values, weight: int | None, cause: str
) -> None:
    store.create_vector(key, like={"w": GOOD}, limit=8, scale=4, max_weight=100)
    with pytest.raises(RdcdsError, match=f"INVALID_ARGUMENT: .*{cause}"):
        store.add(key, values, weight=weight)
    result = store.get_vector(key, like={"w": GOOD})
    assert (result.contributions, result.weight, bool(result.values["w"].any())) == (0, 0, False)


def test_force_adds_what_rounding_spoils(store: Store, key: str) -> None:
    store.create_vector(key, length=2, limit=8)
    store.add(key, [0.4, 0.6], force=True)
    np.testing.assert_array_equal(store.get_vector(key).values, [0, 1])


def test_weights_that_could_wrap_the_sum_are_refused_at_creation(store: Store, key: str) -> None:
    with pytest.raises(RdcdsError, match=r"INVALID_ARGUMENT.*greatest weight"):
        store.create_vector(key, length=1, limit=16, scale=2**20, max_weight=2**32)
    assert not store.delete_vector(key)


def test_a_contributors_terms_are_held_to(stores: Stores, store: Store, key: str) -> None:
    store.create_vector(key, length=1, limit=9, contributors=TRIO)
    with pytest.raises(RdcdsError) as few:
        stores["site-3"].add(key, [1], min_others=2)
    with pytest.raises(RdcdsError) as strange:
        stores["site-3"].add(key, [1], among=["site-1", "site-3"])
    assert [(one.value.code, one.value.details["term"]) for one in (few, strange)] == [
        ("CONFLICT", "minOthers"),
        ("CONFLICT", "among"),
    ]
    stores["site-3"].add(key, [1], min_others=1, among=TRIO)
    assert stores["site-1"].stat(key).missing == ["site-1", "site-2"]


def test_a_deadline_is_a_span_or_a_time_with_its_zone(store: Store, key: str) -> None:
    later = datetime(2999, 1, 1, tzinfo=UTC)
    store.create_vector(f"{key}-later", length=1, limit=1, deadline=later)
    assert store.stat(f"{key}-later").deadline == later
    store.create_vector(key, length=1, limit=1, contributors=TRIO, deadline=timedelta(seconds=3600))
    deadline = store.stat(key).deadline
    assert deadline
    assert timedelta(minutes=50) < deadline - datetime.now(UTC) <= timedelta(hours=1)
    assert store.delete_vector(key)
    with pytest.raises(RdcdsError, match="must be in the future"):
        store.create_vector(key, length=1, limit=1, deadline=timedelta(days=-1))
    with pytest.raises(RdcdsError, match="with a time zone"):
        store.create_vector(key, length=1, limit=1, deadline=datetime(2999, 1, 1))


def test_errors_carry_the_stores_codes_and_details(stores: Stores, store: Store, key: str) -> None:
    with pytest.raises(RdcdsError) as absent:
        store.stat(key)
    assert (absent.value.code, absent.value.details) == ("NOT_FOUND", {"key": key})
    with pytest.raises(RdcdsError) as forbidden:
        stores["site-1"].create_vector(key, length=1, limit=1)
    copy = pickle.loads(pickle.dumps(forbidden.value))
    assert (copy.code, copy.details["role"], str(copy)) == ("FORBIDDEN", "add", str(forbidden.value))
    store.create_vector(key, length=1, limit=1)
    with pytest.raises(RdcdsError, match=r"CONFLICT.*exists already"):
        store.create_vector(key, length=1, limit=1)
    with pytest.raises(RdcdsError, match="no mean"):
        _ = store.get_vector(key).mean
    with pytest.raises(RdcdsError, match="are 2 numbers, but the vector's length is 1"):
        store.add(key, [1, 1])
    with pytest.raises(RdcdsError, match="list of the names"):
        store.create_vector(key, length=1, limit=1, contributors="site-1")


@pytest.mark.parametrize("name", ["a b+c", "ü/../x", "a//b?c=1&d#e", "100%25", "end/"])
def test_a_key_or_id_is_taken_as_it_is(store: Store, name: str) -> None:
    assert store.create_vector(f"sums/{name}", length=1, limit=1).key == f"sums/{name}"
    assert [store.add(f"sums/{name}", [1], id=name).repeated for _ in range(2)] == [False, True]


def test_fractions_need_a_scale_and_a_secrecy_is_met_exactly(store: Store, key: str) -> None:
    store.create_vector(key, length=2, limit=1000)
    with pytest.raises(RdcdsError, match="a scale of 1 would round"):
        store.add(key, [500, 0.3])
    with pytest.raises(RdcdsError, match="Secrecy 3 is more than"):
        store.add(key, [500, 1], secrecy=3)
    assert store.add(key, [500, 1], secrecy=1).secrecy == 1
    np.testing.assert_array_equal(store.get_vector(key).values, [500, 1])
