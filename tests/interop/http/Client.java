import static java.nio.charset.StandardCharsets.UTF_8;

import java.net.*;
import java.net.http.*;
import java.net.http.HttpRequest.BodyPublishers;
import java.nio.file.*;
import java.security.KeyStore;
import java.security.cert.CertificateFactory;
import java.time.Duration;
import java.util.*;
import javax.net.ssl.*;

/** java.net.http with its defaults, so it offers HTTP/2. It has no multipart, and its users write the parts out. */
public class Client {
    static SSLContext tls;
    static HttpClient shared;

    public static void main(String[] arguments) throws Exception {
        Orders.serve(words -> words[0].equals("trust") ? trust(Path.of(words[1])) : post(words));
    }

    static String trust(Path certificate) throws Exception {
        var store = KeyStore.getInstance("PKCS12");
        store.load(null);
        try (var pem = Files.newInputStream(certificate)) {
            store.setCertificateEntry("hub", CertificateFactory.getInstance("X.509").generateCertificate(pem));
        }
        var trust = TrustManagerFactory.getInstance("PKIX");
        trust.init(store);
        tls = SSLContext.getInstance("TLS");
        tls.init(null, trust.getTrustManagers(), null);
        shared = HttpClient.newBuilder().sslContext(tls).build();
        return "";
    }

    static int post(String[] words) throws Exception {
        String url = words[1], manner = words[2], login = words[3], fileField = words[4], file = words[5];
        String boundary = UUID.randomUUID().toString(), opening = "--" + boundary + "\r\nContent-Disposition: form-data; name=";
        var parts = new ArrayList<byte[]>();
        for (int at = 7; at < words.length; at += 2) {
            parts.add("%s\"%s\"\r\n\r\n%s\r\n".formatted(opening, words[at], words[at + 1]).getBytes(UTF_8));
        }
        if (!file.isEmpty()) {
            var head = "%s\"%s\"; filename=\"%s\"\r\nContent-Type: application/octet-stream\r\n\r\n";
            parts.add(head.formatted(opening, fileField, Path.of(file).getFileName()).getBytes(UTF_8));
            parts.add(Files.readAllBytes(Path.of(file)));
            parts.add("\r\n".getBytes(UTF_8));
        }
        parts.add(("--" + boundary + "--").getBytes(UTF_8));

        var body = BodyPublishers.ofByteArrays(parts);
        long length = parts.stream().mapToLong(part -> part.length).sum();
        var request = HttpRequest.newBuilder(URI.create(url))
                .header("Content-Type", "multipart/form-data; boundary=" + boundary)
                .timeout(Duration.ofSeconds(30))
                .expectContinue(manner.equals("expect"))
                .POST(manner.equals("chunked") ? body : BodyPublishers.fromPublisher(body, length));
        var client = shared;
        if (manner.equals("challenge")) {
            client = HttpClient.newBuilder().sslContext(tls).authenticator(new Authenticator() {
                @Override
                protected PasswordAuthentication getPasswordAuthentication() {
                    return new PasswordAuthentication(login.split(":")[0], login.split(":")[1].toCharArray());
                }
            }).build();
        } else if (!login.isEmpty()) {
            request.header("Authorization", "Basic " + Base64.getEncoder().encodeToString(login.getBytes(UTF_8)));
        }
        var response = client.send(request.build(), HttpResponse.BodyHandlers.ofByteArray());
        Files.write(Path.of(words[6]), response.body());
        return response.statusCode();
    }
}
