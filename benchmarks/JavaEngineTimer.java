package benchmarks;

import ca.uol.aig.fts.drpipeline.DRPipeline;
import ca.uol.aig.fts.io.DataIO;
import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.nio.FloatBuffer;
import java.nio.file.Files;
import java.nio.file.Path;

/**
 * Runs the Java engine on a cube held in memory, for the benchmark to time.
 *
 * <p>Arguments: raw float32 signal, raw float64 positions, width, length. For each thread count read
 * from stdin it reduces the cube once and prints "done".
 */
public class JavaEngineTimer extends DataIO {
    static double[] positions;
    static double[][][] cube;

    public void init(Object[] arguments) {}
    public Object getOPD() { return positions.clone(); }
    public double[] getInterferogram(int x, int y) { return cube[x][y]; }
    public int get_arrayWidth() { return cube.length; }
    public int get_arrayLength() { return cube[0].length; }
    public int get_nPoints_Ifgm() { return positions.length; }
    public void saveSpectrum(Object spectrum, double spacing) { saved = spectrum != null; }
    public void closeSpectrum() {}

    static boolean saved;

    static ByteBuffer bytes(String path) throws Exception {
        return ByteBuffer.wrap(Files.readAllBytes(Path.of(path))).order(ByteOrder.nativeOrder());
    }

    public static void main(String[] arguments) throws Exception {
        FloatBuffer signal = bytes(arguments[0]).asFloatBuffer();
        ByteBuffer opd = bytes(arguments[1]);
        positions = new double[opd.capacity() / Double.BYTES];
        opd.asDoubleBuffer().get(positions);
        int width = Integer.parseInt(arguments[2]), length = Integer.parseInt(arguments[3]);
        cube = new double[width][length][positions.length];
        for (int sample = 0; sample < positions.length; sample++)
            for (int y = 0; y < length; y++)
                for (int x = 0; x < width; x++) cube[x][y][sample] = signal.get();

        BufferedReader requests = new BufferedReader(new InputStreamReader(System.in));
        for (String threads; (threads = requests.readLine()) != null; ) {
            saved = false;

            new DRPipeline(new Object[] {"in", "out"}, 80, 300, 6000, 2, 0.1, 0.05, 0.95, 3,
                    Integer.parseInt(threads), "benchmarks.JavaEngineTimer");
            System.out.println(saved ? "done" : "failed");
        }
    }
}
