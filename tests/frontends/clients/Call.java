import java.util.Arrays;
import javax.xml.namespace.QName;
import org.apache.axis.AxisFault;
import org.apache.axis.client.Service;

/** Usage: java Call ADDRESS OPERATION [ARGUMENT]...   Prints the result or the fault. */
public class Call {
    public static void main(String[] words) throws Exception {
        var call = (org.apache.axis.client.Call) new Service().createCall();
        call.setTargetEndpointAddress(words[0]);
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
        if (word.matches("\\d+")) return Integer.valueOf(word);
        if (word.matches("\\d+\\.\\d+")) return Double.valueOf(word);
        return word;
    }
}
