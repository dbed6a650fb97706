import com.jcraft.jsch.ChannelSftp;
import com.jcraft.jsch.JSch;
import com.jcraft.jsch.Session;

/** Arguments: port, user, a key file or "-" for the password, and then one command in each. */
public class Jsch {
    public static void main(String[] arguments) throws Exception {
        JSch library = new JSch();
        library.setKnownHosts("known_hosts");
        Session session = library.getSession(arguments[1], "127.0.0.1", Integer.parseInt(arguments[0]));
        if (arguments[2].equals("-")) {
            session.setPassword("sesame");
        } else {
            library.addIdentity(arguments[2]);
        }
        session.setConfig("StrictHostKeyChecking", "yes");
        session.connect(30_000);
        try {
            ChannelSftp sftp = (ChannelSftp) session.openChannel("sftp");
            sftp.connect();
            for (int at = 3; at < arguments.length; at++) {
                perform(sftp, arguments[at].split(" "));
            }
        } finally {
            session.disconnect();
        }
    }

    private static void perform(ChannelSftp sftp, String[] words) throws Exception {
        switch (words[0]) {
            case "put" -> sftp.put(words[1], words[2]);
            case "append" -> sftp.put(words[1], words[2], ChannelSftp.APPEND);
            case "resume" -> sftp.put(words[1], words[2], ChannelSftp.RESUME);
            case "rename" -> sftp.rename(words[1], words[2]);
            case "chmod" -> sftp.chmod(0600, words[1]);
            case "get" -> sftp.get(words[1], words[2]);
            case "rm" -> sftp.rm(words[1]);
            case "ls" -> sftp.ls(words[1]).forEach(System.out::println);
            default -> throw new IllegalArgumentException(words[0]);
        }
    }
}
