import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;

/** Java's side of Resident in programs.py. */
interface Orders {
    Object obey(String[] words) throws Exception;

    static void serve(Orders orders) throws IOException {
        var lines = new BufferedReader(new InputStreamReader(System.in, UTF_8));
        for (String line; (line = lines.readLine()) != null; ) {
            try {
                System.out.println("ok " + orders.obey(line.split("\t", -1)));
            } catch (Exception error) {
                System.out.println(("failed " + error + ", from " + error.getCause()).replace('\n', ' '));
            }
        }
        System.exit(0);
    }
}
