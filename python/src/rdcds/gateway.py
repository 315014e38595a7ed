"""Signs requests, sends them to the gateway, and turns its refusals into errors."""

import ipaddress
import json
import time
from collections.abc import Mapping
from typing import cast
from urllib.parse import quote, unquote, urlencode, urlsplit
from xml.etree import ElementTree

from botocore.auth import S3SigV4Auth
from botocore.awsrequest import AWSRequest, AWSResponse
from botocore.config import Config
from botocore.credentials import Credentials
from botocore.exceptions import BotoCoreError, ConnectTimeoutError, EndpointConnectionError
from botocore.httpsession import URLLib3Session

from .errors import ErrorCode, RdcdsError, invalid

# The gateway has already retried what the nodes refuse. These pauses ride out a gateway that restarts, or an election.
PAUSES_SECONDS = (0.2, 1.0, 3.0)
# Any region will do, since the store has none.
REGION = "us-east-1"

# For the refusals that the gateway makes by itself. Those of the store come with their own code.
CODES: Mapping[str, ErrorCode] = {
    "InvalidAccessKeyId": "UNAUTHORIZED",
    "SignatureDoesNotMatch": "UNAUTHORIZED",
    "RequestTimeTooSkewed": "UNAUTHORIZED",
    "AccessDenied": "FORBIDDEN",
    "ServiceUnavailable": "UNAVAILABLE",
    "SlowDown": "UNAVAILABLE",
    "RequestTimeout": "UNAVAILABLE",
    "IncompleteBody": "UNAVAILABLE",
    "XAmzContentSHA256Mismatch": "UNAVAILABLE",
}


class Gateway:
    def __init__(
        self,
        endpoint: str,
        credentials: Credentials,
        *,
        ca_bundle: str | None,
        timeout: int,
        trusted_network: bool,
    ) -> None:
        is_protected = _check_endpoint(endpoint, trusted_network)
        # Nothing can alter a body on loopback or under TLS, so there neither side spends time on hashing it.
        self._config = Config(s3={"payload_signing_enabled": not is_protected})
        self._endpoint = endpoint.rstrip("/")
        self._signer = S3SigV4Auth(credentials, "s3", REGION)
        # It is given no proxy, whatever the environment says, since a proxy would see the contributions. botocore
        # takes a path for `verify`, though its stubs do not say so.
        self._session = URLLib3Session(verify=cast(bool, ca_bundle or True), timeout=timeout)

    def call(
        self,
        method: str,
        key: str,
        query: Mapping[str, str],
        *,
        body: bytes = b"",
        headers: Mapping[str, str] | None = None,
        id: str | None = None,
    ) -> bytes:
        """`id` is what the caller can repeat a change with, if it needs one."""
        url = f"{self._endpoint}/{_path_of(key)}?{urlencode(query, quote_via=quote)}"
        pauses = iter(PAUSES_SECONDS)
        while True:
            try:
                return self._send(AWSRequest(method, url, headers, body))
            except RdcdsError as error:
                if error.code not in ("UNAVAILABLE", "OUTCOME_UNKNOWN"):
                    raise
                # Only the caller knows whether the key still holds the same round's sum, so a doubt is left to it.
                if error.code == "OUTCOME_UNKNOWN" and method != "GET":
                    advice = f"Repeat the call{f' with id={id!r}' if id else ''}, and it takes effect once."
                    raise RdcdsError("OUTCOME_UNKNOWN", f"{error.message} {advice}", error.details, id) from error
                pause = next(pauses, None)
                if pause is None:
                    raise RdcdsError("UNAVAILABLE", error.message, error.details) from error.__cause__
            time.sleep(pause)

    def close(self) -> None:
        self._session.close()

    def _send(self, request: AWSRequest) -> bytes:
        request.context["client_config"] = self._config
        self._signer.add_auth(request)
        try:
            response = self._session.send(request.prepare())
        except (EndpointConnectionError, ConnectTimeoutError) as error:
            message = f"No gateway answers at {self._endpoint}. Start yours with `rdcds s3`."
            raise RdcdsError("UNAVAILABLE", message) from error
        except BotoCoreError as error:
            raise RdcdsError("OUTCOME_UNKNOWN", f"The gateway's answer did not arrive: {error}") from error
        if response.status_code != 200:
            raise _error_of(response)
        if "x-rdcds-vectors" not in response.headers:
            raise invalid(f"What answers at {self._endpoint} is not an rdcds gateway.")
        return response.content


def _error_of(response: AWSResponse) -> RdcdsError:
    try:
        document = ElementTree.fromstring(response.content)
    except ElementTree.ParseError:
        document = ElementTree.Element("Error")
    message = document.findtext("Message") or f"The endpoint answered with the status {response.status_code}."
    if "x-rdcds-code" in response.headers:
        details = json.loads(unquote(response.headers["x-rdcds-details"]))
        return RdcdsError(cast(ErrorCode, response.headers["x-rdcds-code"]), message, details)
    otherwise: ErrorCode = "OUTCOME_UNKNOWN" if response.status_code >= 500 else "INVALID_ARGUMENT"
    return RdcdsError(CODES.get(document.findtext("Code") or "", otherwise), message)


def _path_of(key: str) -> str:
    if not isinstance(key, str) or not all(key.partition("/")):
        raise invalid(f"A key needs a bucket, a slash and a name, such as 'sums/round-1', but is {key!r}.")
    try:
        return quote(key)
    except UnicodeEncodeError as error:
        raise invalid(f"The key {key!r} is not valid Unicode.") from error


def _check_endpoint(endpoint: str, trusted_network: bool) -> bool:
    """Returns whether the link is on loopback or has TLS."""
    try:
        url = urlsplit(endpoint)
        is_url = url.scheme in ("http", "https") and url.hostname and url.port != 0 and url.path in ("", "/")
    except ValueError:
        is_url = False
    if not is_url:
        raise invalid(f"The endpoint must be such as http://127.0.0.1:7100, but is {endpoint!r}.")
    is_protected = url.scheme == "https" or _is_loopback(url.hostname or "")
    if not is_protected and not trusted_network:
        raise invalid(
            f"{endpoint} is on another machine, so contributions would cross the network in the clear. Run a "
            "gateway here, use https, or pass trusted_network=True where something else encrypts the link."
        )
    return is_protected


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
