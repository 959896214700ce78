// What both peers do with a tick: they price spreads from their legs' quotes, and nothing else.

import com.fasterxml.jackson.annotation.JsonIgnoreProperties;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.ObjectReader;
import com.fasterxml.jackson.databind.ObjectWriter;
import java.io.File;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.util.*;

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

    // A peer's state and output. A market is {day, bid, ask, bid size, ask size}, with NaN for what is missing.
    public interface Peer {
        double[] get(String symbol) throws Exception;
        void put(String symbol, double[] market) throws Exception;
        void send(byte[] message);
    }

    static final ObjectMapper JSON = new ObjectMapper();
    static final ObjectReader TICKS = JSON.readerFor(Tick.class);
    static final ObjectWriter SPREADS = JSON.writerFor(Spread.class);
    static final Map<String, List<String[]>> SPREADS_OF = new HashMap<>();
    static final Config CONFIG;

    static {
        try {
            CONFIG = JSON.readValue(new File(System.getenv("BENCH")), Config.class);
        } catch (IOException error) {
            throw new UncheckedIOException(error);
        }
        for (String name : CONFIG.spreads) {
            String[] legs = name.split("-");
            for (String leg : legs) SPREADS_OF.computeIfAbsent(leg, key -> new ArrayList<>()).add(new String[] {name, legs[0], legs[1]});
        }
    }

    static void onTick(byte[] payload, Peer peer) throws Exception {
        Tick tick = TICKS.readValue(payload);
        if (!tick.type.equals("quote") || !SPREADS_OF.containsKey(tick.symbol)) return;
        int found = Collections.binarySearch(CONFIG.rolls, tick.ts.substring(0, 19));
        double[] quote = {Math.abs(found + 1), or(tick.bid), or(tick.ask), or(tick.bid_size), or(tick.ask_size)};
        if (quote[1] >= quote[2]) quote[1] = quote[2] = Double.NaN;
        peer.put(tick.symbol, quote);
        for (String[] spread : SPREADS_OF.get(tick.symbol)) {
            double[] near = spread[1].equals(tick.symbol) ? quote : peer.get(spread[1]);
            double[] far = spread[2].equals(tick.symbol) ? quote : peer.get(spread[2]);
            if (near == null || far == null || near[0] != far[0]) continue;
            double bid = Math.rint((near[1] - far[2]) * 1e6) / 1e6, ask = Math.rint((near[2] - far[1]) * 1e6) / 1e6;
            double[] market = {near[0], bid, ask,
                Double.isNaN(bid) ? bid : Math.min(near[3], far[4]), Double.isNaN(ask) ? ask : Math.min(near[4], far[3])};
            if (Arrays.equals(market, peer.get(spread[0]))) continue;
            peer.put(spread[0], market);
            peer.send(SPREADS.writeValueAsBytes(
                new Spread("spread", tick.ts, spread[0], price(bid), size(market[3]), price(ask), size(market[4]))));
        }
    }

    static double or(Double value) { return value == null ? Double.NaN : value; }
    static Double price(double value) { return Double.isNaN(value) ? null : value; }
    static Long size(double value) { return Double.isNaN(value) ? null : (long) value; }
}
