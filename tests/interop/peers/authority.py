"""A plant's certificate authority, made with `cryptography`."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID


def in_days(days: int) -> datetime:
    return datetime.now(UTC) + timedelta(days=days)


class Holder:
    """A key and its certificate: a server's if it has a `host`, and else an authority's."""

    def __init__(
        self, name: str, issuer: "Holder | None" = None, host: str = "", bits: int = 2048
    ) -> None:
        self.key = rsa.generate_private_key(65537, bits)
        self.name = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)])
        self.issuer = issuer
        signer = issuer or self
        signs, encrypts = not host, bool(host)
        extensions: list[x509.ExtensionType] = [
            x509.BasicConstraints(ca=signs, path_length=None),
            x509.KeyUsage(True, encrypts, encrypts, encrypts, False, signs, signs, False, False),
            x509.SubjectKeyIdentifier.from_public_key(self.key.public_key()),
            x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.key.public_key()),
        ]
        if host:
            # The host stands first, where the application's URI usually does.
            uri = x509.UniformResourceIdentifier("urn:plant:cnc:server")
            extensions += [
                x509.SubjectAlternativeName([x509.IPAddress(ip_address(host)), uri]),
                x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]),
            ]
        builder = x509.CertificateBuilder(
            signer.name, self.name, self.key.public_key(), x509.random_serial_number()
        )
        builder = builder.not_valid_before(in_days(-30)).not_valid_after(in_days(365))
        for extension in extensions:
            builder = builder.add_extension(extension, critical=False)
        self.certificate = builder.sign(signer.key, hashes.SHA256())

    @property
    def pem(self) -> bytes:
        return self.certificate.public_bytes(Encoding.PEM)

    @property
    def chain(self) -> bytes:
        return self.pem + (self.issuer.chain if self.issuer else b"")

    @property
    def thumbprint(self) -> str:
        return self.certificate.fingerprint(hashes.SHA1()).hex()

    def files(self, folder: Path) -> dict[str, str]:
        """Writes its whole chain and its key, and names them as the node-opcua peer wants."""
        form = Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        (folder / "chain.pem").write_bytes(self.chain)
        (folder / "key.pem").write_bytes(self.key.private_bytes(*form))
        return {"certificate": str(folder / "chain.pem"), "key": str(folder / "key.pem")}

    def revocation_list(self, revoked: Sequence["Holder"] = (), good_for_days: int = 7) -> bytes:
        builder = x509.CertificateRevocationListBuilder().issuer_name(self.name)
        builder = builder.last_update(in_days(-20)).next_update(in_days(good_for_days))
        builder = builder.add_extension(x509.CRLNumber(1), critical=False)
        for holder in revoked:
            entry = x509.RevokedCertificateBuilder(holder.certificate.serial_number, in_days(-1))
            builder = builder.add_revoked_certificate(entry.build())
        return builder.sign(self.key, hashes.SHA256()).public_bytes(Encoding.DER)
