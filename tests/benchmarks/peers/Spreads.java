// Kafka Streams: exactly once, with a cached in-memory store and its changelog. It prices spreads only.

import com.fasterxml.jackson.annotation.JsonIgnoreProperties;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.ObjectReader;
import com.fasterxml.jackson.databind.ObjectWriter;
import java.io.File;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.ByteBuffer;
import java.util.*;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.*;
import org.apache.kafka.streams.processor.api.*;
import org.apache.kafka.streams.processor.api.Record;
import org.apache.kafka.streams.state.*;

public class Spreads {
    public static class Config {
        public String brokers, group, input, output;
        public int commit_ms;
        public List<String> spreads, rolls;
    }

    @JsonIgnoreProperties(ignoreUnknown = true)
    public static class Tick {
        public String type, ts, symbol;
        public Double bid, ask, bid_size, ask_size;
    }

    public record Spread(String type, String ts, String symbol, Double implied_bid, Long implied_bid_size,
            Double implied_ask, Long implied_ask_size) {}

    static final ObjectMapper JSON = new ObjectMapper();
    static final ObjectReader TICKS = JSON.readerFor(Tick.class);
    static final ObjectWriter SPREADS = JSON.writerFor(Spread.class);
    static final Map<String, List<String[]>> SPREADS_OF = new HashMap<>();
    static Config config;

    // A market is {day, bid, ask, bid size, ask size}, with NaN for what is missing.
    static class Pricer extends ContextualProcessor<byte[], byte[], byte[], byte[]> {
        KeyValueStore<String, double[]> store;

        @Override
        public void init(ProcessorContext<byte[], byte[]> context) {
            super.init(context);
            store = context.getStateStore("markets");
        }

        @Override
        public void process(Record<byte[], byte[]> record) {
            try {
                Tick tick = TICKS.readValue(record.value());
                if (!tick.type.equals("quote") || !SPREADS_OF.containsKey(tick.symbol)) return;
                int found = Collections.binarySearch(config.rolls, tick.ts.substring(0, 19));
                double[] quote = {Math.abs(found + 1), or(tick.bid), or(tick.ask), or(tick.bid_size), or(tick.ask_size)};
                if (quote[1] >= quote[2]) quote[1] = quote[2] = Double.NaN;
                store.put(tick.symbol, quote);
                for (String[] spread : SPREADS_OF.get(tick.symbol)) {
                    double[] near = spread[1].equals(tick.symbol) ? quote : store.get(spread[1]);
                    double[] far = spread[2].equals(tick.symbol) ? quote : store.get(spread[2]);
                    if (near == null || far == null || near[0] != far[0]) continue;
                    double bid = Math.rint((near[1] - far[2]) * 1e6) / 1e6, ask = Math.rint((near[2] - far[1]) * 1e6) / 1e6;
                    double[] market = {near[0], bid, ask,
                        Double.isNaN(bid) ? bid : Math.min(near[3], far[4]), Double.isNaN(ask) ? ask : Math.min(near[4], far[3])};
                    if (Arrays.equals(market, store.get(spread[0]))) continue;
                    store.put(spread[0], market);
                    Spread message = new Spread("spread", tick.ts, spread[0], price(bid), size(market[3]), price(ask), size(market[4]));
                    context().forward(record.withValue(SPREADS.writeValueAsBytes(message)));
                }
            } catch (IOException error) {
                throw new UncheckedIOException(error);
            }
        }
    }

    static double or(Double value) { return value == null ? Double.NaN : value; }
    static Double price(double value) { return Double.isNaN(value) ? null : value; }
    static Long size(double value) { return Double.isNaN(value) ? null : (long) value; }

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

    public static void main(String[] arguments) throws IOException {
        config = JSON.readValue(new File(System.getenv("BENCH")), Config.class);
        for (String name : config.spreads) {
            String[] legs = name.split("-");
            for (String leg : legs) SPREADS_OF.computeIfAbsent(leg, key -> new ArrayList<>()).add(new String[] {name, legs[0], legs[1]});
        }
        Topology topology = new Topology()
            .addSource("ticks", config.input)
            .addProcessor("pricer", Pricer::new, "ticks")
            .addStateStore(Stores.keyValueStoreBuilder(Stores.inMemoryKeyValueStore("markets"), Serdes.String(),
                Serdes.<double[]>serdeFrom(Spreads::toBytes, Spreads::fromBytes)).withCachingEnabled(), "pricer")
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
