import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.*;
import java.nio.file.*;
import java.security.*;
import java.util.*;
import org.bouncycastle.bcpg.*;
import org.bouncycastle.bcpg.sig.KeyFlags;
import org.bouncycastle.jce.provider.BouncyCastleProvider;
import org.bouncycastle.openpgp.*;
import org.bouncycastle.openpgp.jcajce.*;
import org.bouncycastle.openpgp.operator.jcajce.*;

/** BouncyCastle has no defaults. This does what its users mostly do: streams, ZIP, AES-256 and SHA-256. */
public class Castle {
    final Path folder;

    Castle(Path folder) {
        this.folder = folder;
    }

    public static void main(String[] arguments) throws IOException {
        Security.insertProviderAt(new BouncyCastleProvider(), 1);
        Orders.serve(words -> {
            var party = new Castle(Path.of(words[1]));
            try (var out = Files.newOutputStream(party.folder.resolve("out"))) {
                switch (words[0]) {
                    case "generate" -> party.generate(words[2], out);
                    case "seal" -> party.seal(words[2], out);
                    case "open" -> party.open(out);
                    case "verify" -> party.verify();
                    default -> throw new IllegalArgumentException(words[0]);
                }
            }
            return "";
        });
    }

    /** "bare" is a lone RSA key with no flags and no preferences, which is the least that the library lets one write. */
    void generate(String kind, OutputStream out) throws Exception {
        boolean curve = kind.equals("25519"), bare = kind.equals("bare");
        var primary = curve ? pair("Ed25519", PublicKeyAlgorithmTags.EDDSA) : pair("RSA", PublicKeyAlgorithmTags.RSA_GENERAL);
        var ring = new PGPKeyRingGenerator(
                PGPSignature.POSITIVE_CERTIFICATION, primary, "Partner <partner@localhost>",
                new JcaPGPDigestCalculatorProviderBuilder().build().get(HashAlgorithmTags.SHA1),
                bare ? null : flags(KeyFlags.CERTIFY_OTHER | KeyFlags.SIGN_DATA), null, signer(primary.getPublicKey()), null);
        if (!bare) {
            var subkey = curve ? pair("X25519", PublicKeyAlgorithmTags.ECDH) : pair("RSA", PublicKeyAlgorithmTags.RSA_GENERAL);
            ring.addSubKey(subkey, flags(KeyFlags.ENCRYPT_COMMS | KeyFlags.ENCRYPT_STORAGE), null);
        }
        Files.write(folder.resolve("secret.gpg"), ring.generateSecretKeyRing().getEncoded());
        try (var armour = new ArmoredOutputStream(out)) {
            ring.generatePublicKeyRing().encode(armour);
        }
    }

    void seal(String form, OutputStream file) throws Exception {
        boolean text = form.equals("text");
        byte[] content = Files.readAllBytes(folder.resolve("in"));
        if (text) content = new String(content, UTF_8).replace("\n", "\r\n").getBytes(UTF_8);

        var key = own().getSecretKey();
        var signing = new PGPSignatureGenerator(signer(key.getPublicKey()));
        signing.init(text ? PGPSignature.CANONICAL_TEXT_DOCUMENT : PGPSignature.BINARY_DOCUMENT, key.extractPrivateKey(null));
        signing.update(content);
        var encrypting = new PGPEncryptedDataGenerator(
                new JcePGPDataEncryptorBuilder(SymmetricKeyAlgorithmTags.AES_256).setWithIntegrityPacket(true));
        encrypting.addMethod(new JcePublicKeyKeyEncryptionMethodGenerator(hubEncryptionKey()));

        try (var out = form.equals("armoured") ? new ArmoredOutputStream(file) : file;
                var encrypted = encrypting.open(out, new byte[1 << 16]);
                var packed = new PGPCompressedDataGenerator(CompressionAlgorithmTags.ZIP).open(encrypted)) {
            signing.generateOnePassVersion(false).encode(packed);
            char format = text ? PGPLiteralData.TEXT : PGPLiteralData.BINARY;
            try (var literal = new PGPLiteralDataGenerator().open(packed, format, "relevé.xml", new Date(), new byte[1 << 16])) {
                literal.write(content);
            }
            signing.generate().encode(packed);
        }
    }

    /** Takes the packets in the usual order and no other, as the casts in partners' code do. */
    void open(OutputStream out) throws Exception {
        var own = own();
        PGPPublicKeyEncryptedData ours = null;
        for (var each : (PGPEncryptedDataList) new JcaPGPObjectFactory(decoded("in")).nextObject()) {
            var candidate = (PGPPublicKeyEncryptedData) each;
            if (own.getSecretKey(candidate.getKeyID()) != null) ours = candidate;
        }
        if (ours == null) throw new PGPException("not encrypted for us");
        var key = own.getSecretKey(ours.getKeyID()).extractPrivateKey(null);
        var packets = new JcaPGPObjectFactory(ours.getDataStream(new JcePublicKeyDataDecryptorFactoryBuilder().setProvider("BC").build(key)));
        var first = packets.nextObject();
        if (first instanceof PGPCompressedData packed) {
            packets = new JcaPGPObjectFactory(packed.getDataStream());
            first = packets.nextObject();
        }
        var check = ((PGPOnePassSignatureList) first).get(0);
        check.init(new JcaPGPContentVerifierBuilderProvider(), hub().getPublicKey(check.getKeyID()));
        byte[] content = ((PGPLiteralData) packets.nextObject()).getInputStream().readAllBytes();
        check.update(content);
        if (!check.verify(((PGPSignatureList) packets.nextObject()).get(0))) throw new PGPException("bad signature");
        if (!ours.isIntegrityProtected() || !ours.verify()) throw new PGPException("no integrity");
        out.write(content);
    }

    void verify() throws Exception {
        var signature = ((PGPSignatureList) new JcaPGPObjectFactory(decoded("signature")).nextObject()).get(0);
        signature.init(new JcaPGPContentVerifierBuilderProvider(), hub().getPublicKey(signature.getKeyID()));
        signature.update(Files.readAllBytes(folder.resolve("in")));
        if (!signature.verify()) throw new PGPException("bad signature");
    }

    /** The first that can encrypt, whatever its flags say: the choice that partners' code mostly makes. */
    PGPPublicKey hubEncryptionKey() throws Exception {
        for (var key : hub()) if (key.isEncryptionKey()) return key;
        throw new PGPException("the hub has no key that encrypts");
    }

    PGPPublicKeyRing hub() throws Exception {
        return new JcaPGPPublicKeyRing(decoded("hub.asc"));
    }

    PGPSecretKeyRing own() throws Exception {
        return new JcaPGPSecretKeyRing(decoded("secret.gpg"));
    }

    InputStream decoded(String name) throws IOException {
        return PGPUtil.getDecoderStream(new ByteArrayInputStream(Files.readAllBytes(folder.resolve(name))));
    }

    static PGPKeyPair pair(String algorithm, int tag) throws Exception {
        return new JcaPGPKeyPair(tag, KeyPairGenerator.getInstance(algorithm).generateKeyPair(), new Date());
    }

    static JcaPGPContentSignerBuilder signer(PGPPublicKey key) {
        return new JcaPGPContentSignerBuilder(key.getAlgorithm(), HashAlgorithmTags.SHA256);
    }

    static PGPSignatureSubpacketVector flags(int flags) {
        var packets = new PGPSignatureSubpacketGenerator();
        packets.setKeyFlags(false, flags);
        return packets.generate();
    }
}
