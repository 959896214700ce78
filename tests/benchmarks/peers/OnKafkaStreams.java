// Kafka Streams: exactly once, with a cached in-memory store and its changelog.

import java.nio.ByteBuffer;
import java.util.Properties;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.*;
import org.apache.kafka.streams.processor.api.*;
import org.apache.kafka.streams.processor.api.Record;
import org.apache.kafka.streams.state.*;

public class OnKafkaStreams extends ContextualProcessor<byte[], byte[], byte[], byte[]> implements Spreads.Peer {
    KeyValueStore<String, double[]> markets;
    Record<byte[], byte[]> tick;

    @Override
    public void init(ProcessorContext<byte[], byte[]> context) {
        super.init(context);
        markets = context.getStateStore("markets");
    }

    @Override
    public void process(Record<byte[], byte[]> record) {
        tick = record;
        try {
            Spreads.onTick(record.value(), this);
        } catch (Exception error) {
            throw new RuntimeException(error);
        }
    }

    public double[] get(String symbol) { return markets.get(symbol); }
    public void put(String symbol, double[] market) { markets.put(symbol, market); }
    public void send(byte[] message) { context().forward(tick.withValue(message)); }

    static byte[] toBytes(String topic, double[] market) {
        ByteBuffer bytes = ByteBuffer.allocate(8 * market.length);
        bytes.asDoubleBuffer().put(market);
        return bytes.array();
    }

    static double[] fromBytes(String topic, byte[] bytes) {
        if (bytes == null) return null;
        double[] market = new double[bytes.length / 8];
        ByteBuffer.wrap(bytes).asDoubleBuffer().get(market);
        return market;
    }

    public static void main(String[] arguments) {
        Spreads.Config config = Spreads.CONFIG;
        Topology topology = new Topology()
            .addSource("ticks", config.input)
            .addProcessor("pricer", OnKafkaStreams::new, "ticks")
            .addStateStore(Stores.keyValueStoreBuilder(Stores.inMemoryKeyValueStore("markets"), Serdes.String(),
                Serdes.<double[]>serdeFrom(OnKafkaStreams::toBytes, OnKafkaStreams::fromBytes)).withCachingEnabled(), "pricer")
            .addSink("spreads", config.output, "pricer");
        Properties settings = new Properties();
        settings.put("application.id", config.group);
        settings.put("bootstrap.servers", config.brokers);
        settings.put("processing.guarantee", "exactly_once_v2");
        settings.put("commit.interval.ms", config.commit_ms);
        settings.put("poll.ms", Math.min(100, config.commit_ms));
        settings.put("producer.batch.size", 262144);
        settings.put("producer.retry.backoff.ms", 2);
        settings.put("default.key.serde", Serdes.ByteArraySerde.class);
        settings.put("default.value.serde", Serdes.ByteArraySerde.class);
        settings.put("state.dir", "state");
        new KafkaStreams(topology, settings).start();
    }
}
