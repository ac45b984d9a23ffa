import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import javax.xml.namespace.QName;
import org.apache.axis.AxisFault;
import org.apache.axis.client.Service;

/** Usage: java Call ADDRESS OPERATION [ARGUMENT]...   Prints the result or the fault.
 *  An argument @FILE is that file's bytes. */
public class Call {
    public static void main(String[] words) throws Exception {
        var call = (org.apache.axis.client.Call) new Service().createCall();
        call.setTargetEndpointAddress(words[0]);
        if (System.getenv("TOKEN") != null) {
            call.setUsername("any");
            call.setPassword(System.getenv("TOKEN"));
        }
        call.setOperationName(new QName("http://www.uleth.ca/", words[1]));
        Object[] arguments = Arrays.stream(words).skip(2).map(Call::typed).toArray();
        try {
            Object result = call.invoke(arguments);
            System.out.print(result == null ? "" : result);
        } catch (AxisFault fault) {
            System.out.print(fault.getFaultCode() + " " + fault.getFaultString());
        }
    }

    private static Object typed(String word) {
        try {
            if (word.startsWith("@")) return Files.readAllBytes(Path.of(word.substring(1)));
        } catch (IOException error) {
            throw new UncheckedIOException(error);
        }
        if (word.matches("\\d+")) return Integer.valueOf(word);
        if (word.matches("\\d+\\.\\d+")) return Double.valueOf(word);
        return word;
    }
}
