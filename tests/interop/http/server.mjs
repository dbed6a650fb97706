// A peer hub and a NAESB partner on Node's https. The forms are read by Node's own parser. See test_servers.py.
import { once } from "node:events";
import { createReadStream, readFileSync, readdirSync, unlinkSync, writeFileSync } from "node:fs";
import { createServer } from "node:https";
import { buffer } from "node:stream/consumers";
import { serve } from "../orders.mjs";

async function answer(folder, request, response) {
  const form = await new Response(await buffer(request), { headers: request.headers }).formData();
  const send = (name, sent = () => {}) => {
    if (request.url.endsWith("/chunked")) createReadStream(`${folder}/${name}`).on("end", sent).pipe(response);
    else {
      const content = readFileSync(`${folder}/${name}`);
      sent();
      response.end(content);
    }
  };
  if (request.url.startsWith("/naesb")) {
    if (request.headers.authorization !== `Basic ${btoa("us:sesame")}`) return response.writeHead(401).end();
    for (const [name, value] of form) {
      writeFileSync(`${folder}/posted/${name}`, Buffer.from(await new Response(value).arrayBuffer()));
    }
    return send("receipt");
  }
  if (form.get("user_password") !== "sesame") return response.writeHead(403).end();
  if (form.get("request_type") === "RouteInfo") return send("routes");
  if (form.get("request_type") === "Download") {
    const name = `waiting/${form.get("doc_id")}`;
    return send(name, () => unlinkSync(`${folder}/${name}`));
  }
  const entries = readdirSync(`${folder}/waiting`).map((name) => `<DOCUMENT doc_id="${name}"/>`);
  response.end(readFileSync(`${folder}/directory`, "utf8").replace("%s", entries.join("")));
}

await serve({
  async listen(folder) {
    const tls = { cert: readFileSync(`${folder}/cert.pem`), key: readFileSync(`${folder}/key.pem`) };
    const server = createServer(tls, (request, response) =>
      answer(folder, request, response).catch((error) => {
        console.error(error);
        response.writeHead(500).end();
      }),
    );
    await once(server.listen(0, "127.0.0.1"), "listening");
    return server.address().port;
  },
});
