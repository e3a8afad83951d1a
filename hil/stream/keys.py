"""CURVE keys: one folder for the estimator, with its allow-list, and one for each client."""

import os
import re
import shutil
from collections.abc import Sequence
from pathlib import Path

import zmq
import zmq.auth
from zmq.utils import z85

from estimators.arrays import InputError

SERVER = "estimator"
ALLOWED = "allowed"
_CLIENT = "client"


def make_keys(folder: Path, clients: Sequence[str]) -> list[Path]:
    """Create the key folders that are missing under `folder`, and return them. None is replaced."""
    for name in clients:
        if not re.fullmatch(r"\w[\w.-]*", name) or name.lower() == SERVER:
            raise InputError(
                f"{name!r} cannot name a client. Use a plain word other than {SERVER}."
            )
    created = []
    mask = os.umask(0o077)
    try:
        server = folder / SERVER
        if not (server / f"{SERVER}.key_secret").exists():
            (server / ALLOWED).mkdir(parents=True, exist_ok=True)
            zmq.auth.create_certificates(server, SERVER)
            created.append(server)
        for name in clients:
            if not (folder / name).exists():
                (folder / name).mkdir()
                public, _ = zmq.auth.create_certificates(folder / name, _CLIENT)
                shutil.copy(public, server / ALLOWED / f"{name}.key")
                shutil.copy(server / f"{SERVER}.key", folder / name)
                created.append(folder / name)
    except OSError as error:
        raise InputError(f"Keys cannot be written in {folder}: {error.strerror}.") from None
    finally:
        os.umask(mask)
    return created


def server_keys(folder: Path) -> tuple[bytes, bytes]:
    """The estimator's public and secret keys."""
    if not any((folder / ALLOWED).glob("*.key")):
        raise InputError(
            f"{folder / ALLOWED} lists no client's key. Give --keys the {SERVER} folder that "
            "`hil keys` made."
        )
    for path in (folder / ALLOWED).glob("*.key"):
        _load(path)
    return _load(folder / f"{SERVER}.key_secret")


def client_keys(folder: Path) -> tuple[bytes, bytes, bytes]:
    """A client's public and secret keys, and the estimator's public key."""
    return *_load(folder / f"{_CLIENT}.key_secret"), _load(folder / f"{SERVER}.key")[0]


def _load(path: Path) -> tuple[bytes, bytes]:
    try:
        public, secret = zmq.auth.load_certificate(path)
        needed = [public, secret or b""] if path.suffix == ".key_secret" else [public]
        if any(len(z85.decode(key)) != 32 for key in needed):
            raise ValueError
    except (OSError, ValueError, KeyError, IndexError):
        raise InputError(
            f"{path} is missing, or is not a key. Give --keys a folder that `hil keys` made."
        ) from None
    return public, secret or b""
