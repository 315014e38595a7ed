"""The calls. All coding happens in the gateway, so each call only checks its arguments and sends them there."""

import io
import json
import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, timedelta
from typing import Self, cast, overload

import numpy as np
from botocore.credentials import Credentials
from numpy.lib import format as npy

from .arguments import change_id, moment, names, positive, whole
from .errors import invalid
from .forms import (
    Array,
    Arrays,
    Form,
    Shape,
    Values,
    check_form,
    check_range,
    decode_form,
    encode_form,
    length_of,
    put_together,
    take_apart,
)
from .gateway import Gateway
from .results import Change, StatJson, SumJson, VectorResult, VectorStat, change_from, stat_from


def connect(
    endpoint: str | None = None,
    *,
    access_key_id: str | None = None,
    secret_access_key: str | None = None,
    timeout: int = 300,
    trusted_network: bool = False,
) -> "Store":
    """Prepares to call your own gateway. What is not given comes from the AWS_* variables.

    Nothing else is consulted, so a missing variable can never send a contribution to Amazon.
    """
    endpoint = endpoint or os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
    key = access_key_id or os.environ.get("AWS_ACCESS_KEY_ID")
    secret = secret_access_key or os.environ.get("AWS_SECRET_ACCESS_KEY")
    if not endpoint:
        raise invalid("Set AWS_ENDPOINT_URL to your gateway's address, such as http://127.0.0.1:7100.")
    if not key or not secret:
        raise invalid('Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, as with: eval "$(rdcds s3-key)"')
    gateway = Gateway(
        endpoint,
        Credentials(key, secret),
        ca_bundle=os.environ.get("AWS_CA_BUNDLE"),
        timeout=timeout,
        trusted_network=trusted_network,
    )
    return Store(gateway)


class Store:
    """Made by `connect`. Threads may share one."""

    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway

    def create_vector(
        self,
        key: str,
        *,
        limit: float,
        length: int | None = None,
        like: Values | None = None,
        scale: float = 1,
        contributors: Iterable[str] | None = None,
        min_contributions: int | None = None,
        max_contributions: int | None = None,
        max_weight: int | None = None,
        deadline: datetime | timedelta | None = None,
        id: str | None = None,
    ) -> Change:
        """Creates a vector of zeros, for values of up to ±`limit` in steps of 1/`scale`.

        Give its `length`, or an array or model that it is `like`. Only the shapes and names of that are sent.
        Contributions must then have that form, and the sum comes back in it.
        """
        if (length is None) == (like is None):
            raise invalid("Give either length, or an array or model as like.")
        form = None if like is None else take_apart(like, "like")[0]
        id = change_id(id)
        options = {
            "id": id,
            "length": whole("length", length) if form is None else length_of(form),
            "form": None if form is None else encode_form(form),
            "limit": positive("limit", limit),
            "scale": positive("scale", scale),
            "contributors": names("contributors", contributors),
            "minContributions": whole("min_contributions", min_contributions),
            "maxContributions": whole("max_contributions", max_contributions),
            "maxWeight": whole("max_weight", max_weight),
            "deadline": moment(deadline),
        }
        body = json.dumps({name: value for name, value in options.items() if value is not None}).encode()
        return change_from(json.loads(self._gateway.call("POST", key, {"vector-create": ""}, body=body, id=id)))

    def add(
        self,
        key: str,
        values: Values,
        *,
        weight: int | None = None,
        clip: float | None = None,
        min_others: int | None = None,
        among: Iterable[str] | None = None,
        secrecy: int | None = None,
        force: bool = False,
        id: str | None = None,
    ) -> Change:
        """Adds a contribution. It counts once for each `id`, or for each contributor if the vector names them.

        `weight` is as hidden as the values. `clip` scales them down, all together, to that Euclidean norm.
        `min_others` and `among` are terms: the nodes refuse the contribution if the sum could be read with fewer
        other contributors, or names anybody outside that list. `force` adds values that rounding would spoil.
        `secrecy` is how many nodes together must learn nothing. By default it is the most that the live nodes allow.
        """
        id = change_id(id)
        weight, clip, accepted = whole("weight", weight), positive("clip", clip), names("among", among)
        options = {
            "vector-add": "",
            "id": id,
            "clip": clip,
            "min-others": whole("min_others", min_others),
            "among": None if accepted is None else ",".join(accepted),
            "secrecy": whole("secrecy", secrecy),
            "force": "true" if force else None,
        }
        form, arrays = take_apart(values)
        stat = self._stat(key)
        if "form" in stat:
            check_form(form, decode_form(stat["form"]))
        if length_of(form) != stat["length"]:
            raise invalid(f"The values are {length_of(form)} numbers, but the vector's length is {stat['length']}.")
        # The limit holds for the values as they are after clipping.
        check_range(form, arrays, stat["limit"] if clip is None else sys.float_info.max)
        if stat["scale"] == 1 and not force and any(np.any(array != np.rint(array)) for array in arrays):
            raise invalid("The values have fractions, which a scale of 1 would round away. Create it with a scale.")
        query = {name: str(value) for name, value in options.items() if value is not None}
        headers = {} if weight is None else {"x-amz-rdcds-weight": str(weight)}
        answer = self._gateway.call("POST", key, query, body=_as_npy(arrays), headers=headers, id=id)
        return change_from(json.loads(answer))

    def stat(self, key: str) -> VectorStat:
        """Describes a vector, with who has added and who has not."""
        return stat_from(self._stat(key))

    def close_vector(self, key: str) -> VectorStat:
        """Ends the contributions for good. It fails with `CONFLICT` while the vector is short of its minimum."""
        return stat_from(json.loads(self._gateway.call("POST", key, {"vector-close": ""})))

    @overload
    def get_vector(self, key: str) -> VectorResult[Arrays]: ...
    @overload
    def get_vector(self, key: str, *, like: Array) -> VectorResult[Array]: ...
    @overload
    def get_vector(self, key: str, *, like: Mapping[str, Array]) -> VectorResult[dict[str, Array]]: ...
    @overload
    def get_vector(self, key: str, *, like: list[Array]) -> VectorResult[list[Array]]: ...
    @overload
    def get_vector(self, key: str, *, like: Values) -> VectorResult[Arrays]: ...
    def get_vector(self, key: str, *, like: Values | None = None) -> object:
        """Reads the sum, in the form of `like`, or else that of its creation, or else as one row."""
        form: Form | None = None if like is None else take_apart(like, "like")[0]
        answer = io.BytesIO(self._gateway.call("GET", key, {"vector-sum": "", "facts": "true"}))
        row: Array = npy.read_array(answer)
        facts: SumJson = json.load(answer)
        stored = decode_form(facts["form"]) if "form" in facts else None
        if form is None:
            form = Shape(row.shape) if stored is None else stored
        elif stored is not None:
            check_form(form, stored)
        return VectorResult(
            values=put_together(form, row),
            weight=facts.get("weight", facts["contributions"]),
            contributions=facts["contributions"],
            contributors=facts.get("contributors", []),
            version=facts["version"],
            verified=facts["verified"],
            _form=form,
            _row=row,
        )

    def delete_vector(self, key: str) -> bool:
        """Returns whether there was one. It refuses a key that holds bytes."""
        return bool(json.loads(self._gateway.call("POST", key, {"vector-delete": ""}))["deleted"])

    def close(self) -> None:
        self._gateway.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _stat(self, key: str) -> StatJson:
        return cast(StatJson, json.loads(self._gateway.call("GET", key, {"vector": ""})))


def _as_npy(arrays: Sequence[Array]) -> bytes:
    """One row of all the arrays, which are copied only once."""
    header = io.BytesIO()
    shape = (sum(array.size for array in arrays),)
    npy.write_array_header_1_0(header, {"descr": np.dtype(np.float64).str, "fortran_order": False, "shape": shape})
    return b"".join([header.getvalue(), *(array.data for array in arrays)])
