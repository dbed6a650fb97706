import static java.nio.charset.StandardCharsets.ISO_8859_1;

import com.sun.net.httpserver.*;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.nio.file.*;
import java.security.KeyStore;
import java.util.*;
import java.util.regex.Pattern;
import java.util.stream.Collectors;
import javax.net.ssl.*;

/** A peer hub and a NAESB partner on the JDK's HttpsServer. See test_servers.py. */
public record Server(Path folder) {
    public static void main(String[] arguments) throws IOException {
        Orders.serve(words -> new Server(Path.of(words[1])).listen());
    }

    int listen() throws Exception {
        char[] password = "sesame".toCharArray();
        var keys = KeyManagerFactory.getInstance("PKIX");
        keys.init(KeyStore.getInstance(folder.resolve("identity.p12").toFile(), password), password);
        var tls = SSLContext.getInstance("TLS");
        tls.init(keys.getKeyManagers(), null, null);

        var server = HttpsServer.create(new InetSocketAddress("127.0.0.1", 0), 0);
        server.setHttpsConfigurator(new HttpsConfigurator(tls));
        server.createContext("/mailbox", this::mailbox);
        server.createContext("/naesb", this::naesb).setAuthenticator(new BasicAuthenticator("naesb") {
            @Override
            public boolean checkCredentials(String user, String password) {
                return user.equals("us") && password.equals("sesame");
            }
        });
        server.start();
        return server.getAddress().getPort();
    }

    void mailbox(HttpExchange exchange) throws IOException {
        var form = form(exchange);
        if (!form.get("user_password").equals("sesame")) {
            send(exchange, 403, "no");
        } else if (form.get("request_type").equals("RouteInfo")) {
            send(exchange, 200, read("routes"));
        } else if (form.get("request_type").equals("Download")) {
            String name = "waiting/" + form.get("doc_id"), content = read(name);
            Files.delete(folder.resolve(name));
            send(exchange, 200, content);
        } else {
            var names = Arrays.stream(folder.resolve("waiting").toFile().list());
            var entries = names.map("<DOCUMENT doc_id=\"%s\"/>"::formatted).collect(Collectors.joining());
            send(exchange, 200, read("directory").formatted(entries));
        }
    }

    void naesb(HttpExchange exchange) throws IOException {
        for (var field : form(exchange).entrySet()) {
            Files.writeString(folder.resolve("posted/" + field.getKey()), field.getValue(), ISO_8859_1);
        }
        send(exchange, 200, read("receipt"));
    }

    String read(String name) throws IOException {
        return Files.readString(folder.resolve(name), ISO_8859_1);
    }

    /** The JDK has no reader of forms. */
    static Map<String, String> form(HttpExchange exchange) throws IOException {
        var boundary = exchange.getRequestHeaders().getFirst("Content-Type").split("boundary=")[1].replace("\"", "");
        var body = "\r\n" + new String(exchange.getRequestBody().readAllBytes(), ISO_8859_1);
        var fields = new HashMap<String, String>();
        for (var part : body.split(Pattern.quote("\r\n--" + boundary))) {
            var halves = part.split("\r\n\r\n", 2);
            if (halves.length == 2) fields.put(halves[0].split(" name=\"")[1].split("\"")[0], halves[1]);
        }
        return fields;
    }

    static void send(HttpExchange exchange, int status, String body) throws IOException {
        exchange.sendResponseHeaders(status, exchange.getRequestURI().getPath().endsWith("/chunked") ? 0 : body.length());
        try (var out = exchange.getResponseBody()) {
            out.write(body.getBytes(ISO_8859_1));
        }
    }
}
