"""A real broker with a listener for each way in, ACLs, and certificates made for the occasion."""

import re
import secrets
from pathlib import Path
from typing import NamedTuple

import trustme
from confluent_kafka import admin as kafka
from cryptography.hazmat.primitives import serialization

from streams.tools.broker import LocalBroker, free_port
from tests.support.librdkafka import admin_of
from tests.support.processes import wait_for

PAGE = Path(__file__).resolve().parents[2] / "docs" / "operating" / "security.md"
PASSWORD = 'pa55 wörd,=$-"9f3b1c7e '
PLAIN_PASSWORD = "pa55-plain-9f3b1c7e"
KEY_PASSWORD = "pa55-key-9f3b1c7e"

_PROTOCOLS = {
    "PLAINTEXT": "PLAINTEXT",
    "TLS": "SSL",
    "MISNAMED": "SSL",  # advertises a name that is not in the certificate
    "MUTUAL": "SSL",
    "SASL": "SASL_SSL",
    "BARE": "SASL_PLAINTEXT",
}


class Acl(NamedTuple):
    operation: str
    resource: str
    pattern: str
    name: str


def documented_acls(role):
    """From the page's table: one list for each operation of each row."""
    rows = [line.strip("| ").split(" | ") for line in PAGE.read_text().splitlines()]
    return [
        [Acl(operation, row[2], row[3], name) for name in re.findall("`(.+?)`", row[4])]
        for row in rows
        if len(row) == 6 and row[0] == role
        for operation in row[1].split(", ")
    ]


def _binding(user, acl, prefix):
    resource, name = acl.resource.upper().replace("-", "_"), acl.name.replace("strikeline.", prefix)
    operation = re.sub("(?<=.)(?=[A-Z])", "_", acl.operation)
    return resource, name, acl.pattern, f"User:{user}", "*", operation, "allow"


def write_certificates(folder):
    authority, stranger = trustme.CA(), trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    stranger.cert_pem.write_to_path(folder / "stranger-ca.pem")
    issued = {
        "broker": (authority.issue_cert("127.0.0.1"), None),
        "client": (authority.issue_cert("client.test", common_name="client"), KEY_PASSWORD),
        "stranger": (stranger.issue_cert("client.test", common_name="client"), None),
    }
    for name, (leaf, password) in issued.items():
        lock = serialization.BestAvailableEncryption(password.encode()) if password else None
        # Java reads no other form of key than PKCS #8.
        key = serialization.load_pem_private_key(leaf.private_key_pem.bytes(), None).private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.PKCS8,
            lock or serialization.NoEncryption(),
        )
        certificate = leaf.cert_chain_pems[0].bytes()
        (folder / f"{name}.key").write_bytes(key)
        (folder / f"{name}.pem").write_bytes(certificate)
        (folder / f"{name}-both.pem").write_bytes(key + certificate)
    (folder / "password").write_text(PASSWORD + "\n", encoding="utf-8")


class SecuredBroker(LocalBroker):
    """Whoever gives no name is a super user, so tests set it up through `address`."""

    def __init__(self, data, files):
        self.files = files
        self.ports = {}
        for name in _PROTOCOLS:
            while name not in self.ports:
                if (port := free_port()) not in self.ports.values():
                    self.ports[name] = port
        listeners = ",".join(f"{name}://{self.at(name)}" for name in _PROTOCOLS)
        scram = "org.apache.kafka.common.security.scram.ScramLoginModule required;"
        plain = "org.apache.kafka.common.security.plain.PlainLoginModule required"
        properties = {
            "listeners": listeners,
            "advertised.listeners": listeners.replace("MISNAMED://127.0.0.1", "MISNAMED://localhost"),
            "listener.security.protocol.map": ",".join(
                map(":".join, (_PROTOCOLS | {"CONTROLLER": "PLAINTEXT"}).items())
            ),
            "num.network.threads": "1",
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS",
            # As on many real clusters. Looking a topic up must not create it.
            "auto.create.topics.enable": "true",
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": str(files / "broker-both.pem"),
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": str(files / "ca.pem"),
            "ssl.principal.mapping.rules": "RULE:.*CN=([^,]+).*/$1/",
            "listener.name.mutual.ssl.client.auth": "required",
            "listener.name.sasl.sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
            "listener.name.sasl.plain.sasl.jaas.config": f'{plain} user_client="{PLAIN_PASSWORD}";',
            "listener.name.sasl.scram-sha-256.sasl.jaas.config": scram,
            "listener.name.sasl.scram-sha-512.sasl.jaas.config": scram,
            "listener.name.bare.sasl.enabled.mechanisms": "SCRAM-SHA-256",
            "listener.name.bare.scram-sha-256.sasl.jaas.config": scram,
        }
        super().__init__(data, self.ports["PLAINTEXT"], properties)

    def at(self, listener):
        return f"127.0.0.1:{self.ports[listener]}"

    def add_user(self, user, mechanism="SCRAM_SHA_512"):
        admin = self._admin()
        credential = kafka.ScramCredentialInfo(kafka.ScramMechanism[mechanism], 4096)
        change = kafka.UserScramCredentialUpsertion(
            user, credential, PASSWORD.encode(), secrets.token_bytes()
        )
        admin.alter_user_scram_credentials([change])[user].result(60)

    def grant(self, user, acls, prefix):
        """Returns once the broker enforces them, and so also knows the users that were added before."""
        admin = self._admin()
        bindings = [kafka.AclBinding(*_binding(user, acl, prefix)) for acl in acls]
        for future in admin.create_acls(bindings).values():
            future.result(60)
        own = kafka.AclBindingFilter("any", None, "any", f"User:{user}", None, "any", "any")
        wait_for(lambda: set(bindings) <= set(admin.describe_acls(own).result(60)), "the ACLs")

    def revoke(self, user, acl, prefix):
        admin, which = self._admin(), kafka.AclBindingFilter(*_binding(user, acl, prefix))
        assert admin.delete_acls([which])[which].result(60)
        wait_for(lambda: not admin.describe_acls(which).result(60), "the ACL to go")

    def create(self, topic, partitions):
        admin = self._admin()
        admin.create_topics([kafka.NewTopic(topic, partitions)])[topic].result(60)
        wait_for(lambda: self.topics(topic), "the topic")

    def delete(self, topic):
        admin = self._admin()
        admin.delete_topics([topic])[topic].result(60)

    def configure(self, topic, key, value):
        admin = self._admin()
        entry = kafka.ConfigEntry(key, value, incremental_operation=kafka.AlterConfigOpType.SET)
        change = kafka.ConfigResource("topic", topic, incremental_configs=[entry])
        admin.incremental_alter_configs([change])[change].result(60)
        wait_for(
            lambda: admin.describe_configs([change])[change].result(60)[key].value == value, "the config"
        )

    def topics(self, prefix):
        return {name for name in self._admin().list_topics(timeout=60).topics if name.startswith(prefix)}

    def _admin(self):
        return admin_of(self.address)
