"""What retention does to a topic, done at once."""

from confluent_kafka import OFFSET_END, TopicPartition
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource

from tests.support.librdkafka import admin_of
from tests.support.processes import wait_for


def trim(brokers, topic, partition, before=OFFSET_END):
    admin = admin_of(brokers)
    policy = ConfigEntry("cleanup.policy", "compact,delete", incremental_operation=AlterConfigOpType.SET)

    def deleted():
        (done,) = admin.delete_records([TopicPartition(topic, partition, before)]).values()
        return done.exception() is None

    def configure(entry):
        resource = ConfigResource("topic", topic, incremental_configs=[entry])
        admin.incremental_alter_configs([resource])[resource].result()

    if not deleted():  # Kafka refuses it on a topic that is only compacted
        configure(policy)
        wait_for(deleted, "the records to be deleted")
        configure(ConfigEntry("cleanup.policy", "compact", incremental_operation=AlterConfigOpType.SET))
