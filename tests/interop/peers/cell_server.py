"""The CNC's OPC UA server, on asyncua."""

import hashlib
import importlib
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta, tzinfo
from pathlib import Path
from typing import Any

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.cert_gen import setup_self_signed_certificate
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.crypto.validator import CertificateValidator, CertificateValidatorOptions
from asyncua.server.server import Server
from asyncua.ua.status_codes import StatusCodes
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.x509.oid import ExtendedKeyUsageOID

NAMESPACE = "urn:plant:cnc"
VARIABLES: dict[str, tuple[Any, ua.VariantType]] = {
    "Stage": (0, ua.VariantType.Int16),
    "Roughing": (False, ua.VariantType.Boolean),
    "StageBits": (1, ua.VariantType.UInt16),
    "Feed": (0.0, ua.VariantType.Double),
    "Override": (100.0, ua.VariantType.Float),
    "Power": (0.0, ua.VariantType.Double),
    "Part": (0, ua.VariantType.UInt32),
    "R": ([1.5, 2.5, 3.5, 4.5], ua.VariantType.Double),
    "Program": ("RING\x1b[2J", ua.VariantType.String),
}
ADVICE: dict[str, tuple[Any, ua.VariantType]] = {
    "Advice.Override": (100, ua.VariantType.Int16),
    "Advice.Dwell": (0.0, ua.VariantType.Float),
    "Advice.Dress": (False, ua.VariantType.Boolean),
    "Advice.Heartbeat": (0, ua.VariantType.Int16),
}


class AnyDatetime(type):
    def __instancecheck__(cls, instance: object) -> bool:
        return isinstance(instance, datetime)


class CncClock(datetime, metaclass=AnyDatetime):
    """Stands in for `datetime` within asyncua, so that every time it sends is off alike."""

    offset = timedelta()

    @classmethod
    def now(cls, tz: tzinfo | None = None) -> datetime:  # type: ignore[override]
        return datetime.now(tz) + cls.offset

    @classmethod
    def install(cls) -> None:
        names = ("ua.uaprotocol_auto", "server.address_space", "server.internal_server")
        for name in (*names, "common.connection"):
            vars(importlib.import_module(f"asyncua.{name}"))["datetime"] = cls


class Users:
    """One operator, by password or by the certificate in `user.der`."""

    def __init__(self, folder: Path, password: str | None) -> None:
        self.folder = folder
        self.password = password

    def get_user(
        self,
        iserver: object,
        username: str | None = None,
        password: str | None = None,
        certificate: bytes | None = None,
    ) -> User | None:
        known = (
            self.password is None
            or (username, password) == ("operator", self.password)
            or certificate == (self.folder / "user.der").read_bytes()
        )
        return User(role=UserRole.User) if known else None


class Cnc:
    """`options` are those of the cell."""

    def __init__(self, folder: Path, options: Mapping[str, Any]) -> None:
        self.folder = folder
        self.options = options
        users: Any = Users(folder, options.get("password"))
        self.server = Server(user_manager=users)
        self.nodes: dict[str, ua.NodeId] = {}

    async def start(self) -> None:
        server, options = self.server, self.options
        CncClock.install()
        CncClock.offset = timedelta(seconds=options.get("clock_offset_s", 0))
        await server.init()
        await server.set_application_uri("urn:plant:cnc:server")
        server.set_endpoint(f"opc.tcp://127.0.0.1:{options['port']}/cnc/")
        policies = options.get("policies", ["NoSecurity"])
        server.set_security_policy([ua.SecurityPolicyType[name] for name in policies])
        if policies != ["NoSecurity"]:
            await self._secure()
        if options.get("renumbered"):
            await self._add_decoys(await server.register_namespace("urn:plant:other"))
        await self._add_variables(await server.register_namespace(NAMESPACE))
        await server.start()

    async def _secure(self) -> None:
        uses = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
        for name in ("server", "user"):
            key, certificate = self.folder / f"{name}.pem", self.folder / f"{name}.der"
            uri = f"urn:plant:cnc:{name}"
            await setup_self_signed_certificate(key, certificate, uri, "localhost", uses, {})
        await self.server.load_certificate(self.folder / "server.der")
        await self.server.load_private_key(self.folder / "server.pem")
        self.server.set_certificate_validator(self._check_client)

    async def _check_client(
        self, certificate: x509.Certificate, application: ua.ApplicationDescription
    ) -> None:
        checks = (
            CertificateValidatorOptions.EXT_VALIDATION | CertificateValidatorOptions.PEER_CLIENT
        )
        await CertificateValidator(checks).validate(certificate, application)
        trusted = self.options.get("trusted_clients")
        thumbprint = hashlib.sha1(certificate.public_bytes(Encoding.DER)).hexdigest()
        if trusted and thumbprint not in Path(trusted).read_text():
            raise ServiceError(StatusCodes.BadCertificateUntrusted)

    async def _add_variables(self, index: int) -> None:
        folder = await self.server.nodes.objects.add_object(index, "Cnc")
        for name, (value, kind) in (VARIABLES | ADVICE).items():
            self.nodes[name] = ua.NodeId(ua.String(name), ua.Int16(index))
            browse_name = ua.QualifiedName(name, index)
            node = await folder.add_variable(self.nodes[name], browse_name, value, kind)
            await node.set_writable(name in ADVICE)

    async def _add_decoys(self, index: int) -> None:
        """Other variables under the ids that the real ones had before the renumbering."""
        folder = await self.server.nodes.objects.add_object(index, "Other")
        for name in VARIABLES:
            await folder.add_variable(f"ns={index};s={name}", f"{index}:{name}", 666.0)

    def get(self, name: str) -> Any:
        held = self.server.read_attribute_value(self.nodes[name]).Value
        return held.Value if held else None

    async def set(self, name: str, value: object, unix_s: float) -> None:
        """Reports a change that was sampled at this true time."""
        if value != self.get(name):
            stamp: Any = datetime.fromtimestamp(unix_s, UTC) + CncClock.offset
            variant = ua.Variant(value, VARIABLES[name][1])
            data = ua.DataValue(variant, SourceTimestamp=stamp, ServerTimestamp=stamp)
            await self.server.write_attribute_value(self.nodes[name], data)

    def stall_subscriptions(self) -> None:
        """Their messages stop, while the sessions go on answering reads."""
        for subscription in self.server.iserver.subscription_service.subscriptions.values():
            subscription._closing = True

    async def swap_namespaces(self) -> None:
        """With `renumbered`, makes the decoys the real variables, and leaves sessions open."""
        *first, other, own = await self.server.get_namespace_array()
        await self.server.nodes.namespace_array.write_value([*first, own, other])
