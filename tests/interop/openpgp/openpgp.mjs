// OpenPGP.js, with its default settings.
import { readFileSync, writeFileSync } from "node:fs";
import * as openpgp from "openpgp";
import { serve } from "../orders.mjs";

const KINDS = {
  default: {},
  rsa: { type: "rsa", rsaBits: 2048 },
  curve25519: { type: "curve25519" },
  v6: { type: "curve25519", config: { v6Keys: true } },
};

const text = (folder, name) => readFileSync(`${folder}/${name}`, "utf8");
const bytes = (folder) => new Uint8Array(readFileSync(`${folder}/in`));
const own = (folder) => openpgp.readPrivateKey({ armoredKey: text(folder, "secret.asc") });
const hub = (folder) => openpgp.readKey({ armoredKey: text(folder, "hub.asc") });

await serve({
  async generate(folder, kind) {
    const made = await openpgp.generateKey({ userIDs: [{ name: "Zoé", email: "zoe@example.org" }], ...KINDS[kind] });
    writeFileSync(`${folder}/secret.asc`, made.privateKey);
    writeFileSync(`${folder}/out`, made.publicKey);
  },

  async seal(folder, form) {
    const sealed = await openpgp.encrypt({
      message: await openpgp.createMessage(form === "text" ? { text: text(folder, "in") } : { binary: bytes(folder) }),
      encryptionKeys: await hub(folder),
      signingKeys: await own(folder),
      format: form === "binary" ? "binary" : "armored",
    });
    writeFileSync(`${folder}/out`, sealed);
  },

  async open(folder) {
    const sealed = bytes(folder);
    const source = sealed[0] & 0x80 ? { binaryMessage: sealed } : { armoredMessage: text(folder, "in") };
    const { data } = await openpgp.decrypt({
      message: await openpgp.readMessage(source),
      decryptionKeys: await own(folder),
      verificationKeys: await hub(folder),
      expectSigned: true,
      format: "binary",
    });
    writeFileSync(`${folder}/out`, data);
  },

  async verify(folder) {
    await openpgp.verify({
      message: await openpgp.createMessage({ binary: bytes(folder) }),
      signature: await openpgp.readSignature({ armoredSignature: text(folder, "signature") }),
      verificationKeys: await hub(folder),
      expectSigned: true,
    });
  },
});
