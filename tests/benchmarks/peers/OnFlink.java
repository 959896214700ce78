// Flink: exactly once, in one slot, with keyed state on the heap and checkpoints in a folder.
// The ticks are keyed by product already, so source, pricer and sink are one chain, with no shuffle.

import java.io.File;
import org.apache.flink.api.common.eventtime.WatermarkStrategy;
import org.apache.flink.api.common.functions.OpenContext;
import org.apache.flink.api.common.serialization.SerializationSchema;
import org.apache.flink.api.common.state.MapState;
import org.apache.flink.api.common.state.MapStateDescriptor;
import org.apache.flink.api.common.typeinfo.TypeInformation;
import org.apache.flink.api.common.typeinfo.Types;
import org.apache.flink.api.java.tuple.Tuple2;
import org.apache.flink.configuration.Configuration;
import org.apache.flink.connector.base.DeliveryGuarantee;
import org.apache.flink.connector.kafka.sink.*;
import org.apache.flink.connector.kafka.source.KafkaSource;
import org.apache.flink.connector.kafka.source.reader.deserializer.KafkaRecordDeserializationSchema;
import org.apache.flink.streaming.api.datastream.DataStreamUtils;
import org.apache.flink.streaming.api.environment.StreamExecutionEnvironment;
import org.apache.flink.streaming.api.functions.KeyedProcessFunction;
import org.apache.flink.util.Collector;
import org.apache.kafka.clients.consumer.ConsumerRecord;

// Each element is a Kafka record's key and value.
public class OnFlink extends KeyedProcessFunction<String, Tuple2<byte[], byte[]>, Tuple2<byte[], byte[]>> implements Spreads.Peer {
    static final TypeInformation<Tuple2<byte[], byte[]>> RECORD =
        Types.TUPLE(Types.PRIMITIVE_ARRAY(Types.BYTE), Types.PRIMITIVE_ARRAY(Types.BYTE));

    transient MapState<String, double[]> markets;
    transient Collector<Tuple2<byte[], byte[]>> output;
    transient byte[] product;

    @Override
    public void open(OpenContext context) {
        markets = getRuntimeContext().getMapState(new MapStateDescriptor<>("markets", String.class, double[].class));
    }

    @Override
    public void processElement(Tuple2<byte[], byte[]> tick, Context context, Collector<Tuple2<byte[], byte[]>> output) throws Exception {
        this.product = tick.f0;
        this.output = output;
        Spreads.onTick(tick.f1, this);
    }

    public double[] get(String symbol) throws Exception { return markets.get(symbol); }
    public void put(String symbol, double[] market) throws Exception { markets.put(symbol, market); }
    public void send(byte[] message) { output.collect(Tuple2.of(product, message)); }

    static class AsItIs implements KafkaRecordDeserializationSchema<Tuple2<byte[], byte[]>> {
        public void deserialize(ConsumerRecord<byte[], byte[]> record, Collector<Tuple2<byte[], byte[]>> output) {
            output.collect(Tuple2.of(record.key(), record.value()));
        }

        public TypeInformation<Tuple2<byte[], byte[]>> getProducedType() { return RECORD; }
    }

    static class Field implements SerializationSchema<Tuple2<byte[], byte[]>> {
        final int position;

        Field(int position) { this.position = position; }
        public byte[] serialize(Tuple2<byte[], byte[]> message) { return message.getField(position); }
    }

    public static void main(String[] arguments) throws Exception {
        Spreads.Config config = Spreads.CONFIG;
        Configuration settings = new Configuration();
        settings.setString("state.backend.type", "hashmap");
        settings.setString("pipeline.object-reuse", "true");
        settings.setString("execution.checkpointing.mode", "EXACTLY_ONCE");
        settings.setString("execution.checkpointing.interval", config.commit_ms + " ms");
        settings.setString("execution.checkpointing.dir", new File("checkpoints").toURI().toString());
        settings.setString("restart-strategy.type", "none");
        for (String host : new String[] {"rest.bind-address", "jobmanager.bind-host", "taskmanager.bind-host", "taskmanager.host"}) {
            settings.setString(host, "127.0.0.1");
        }
        StreamExecutionEnvironment job = StreamExecutionEnvironment.createLocalEnvironment(1, settings);
        KafkaSource<Tuple2<byte[], byte[]>> source = KafkaSource.<Tuple2<byte[], byte[]>>builder()
            .setBootstrapServers(config.brokers)
            .setTopics(config.input)
            .setGroupId(config.group)
            .setDeserializer(new AsItIs())
            .setProperty("isolation.level", "read_committed")
            .setProperty("max.poll.records", "5000")
            // They would cost a request at each checkpoint, and Flink restores from its own state.
            .setProperty("commit.offsets.on.checkpoint", "false")
            .build();
        KafkaSink<Tuple2<byte[], byte[]>> sink = KafkaSink.<Tuple2<byte[], byte[]>>builder()
            .setBootstrapServers(config.brokers)
            .setRecordSerializer(KafkaRecordSerializationSchema.<Tuple2<byte[], byte[]>>builder()
                .setTopic(config.output)
                .setKeySerializationSchema(new Field(0))
                .setValueSerializationSchema(new Field(1))
                .build())
            .setDeliveryGuarantee(DeliveryGuarantee.EXACTLY_ONCE)
            .setTransactionalIdPrefix(config.group)
            .setTransactionNamingStrategy(TransactionNamingStrategy.POOLING)
            .setProperty("transaction.timeout.ms", "60000")
            .setProperty("batch.size", "262144")
            .setProperty("linger.ms", Integer.toString(Math.min(100, config.commit_ms)))
            .setProperty("retry.backoff.ms", "2")
            .build();
        var ticks = job.fromSource(source, WatermarkStrategy.noWatermarks(), "ticks");
        DataStreamUtils.reinterpretAsKeyedStream(ticks, tick -> new String(tick.f0), Types.STRING)
            .process(new OnFlink(), RECORD)
            .sinkTo(sink);
        job.execute();
    }
}
