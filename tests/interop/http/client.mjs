// Node's fetch and FormData.
import { readFileSync, writeFileSync } from "node:fs";
import { basename } from "node:path";
import { serve } from "../orders.mjs";

await serve({
  async post(url, manner, login, fileField, file, answer, ...fields) {
    const form = new FormData();
    while (fields.length) form.append(fields.shift(), fields.shift());
    if (file) form.append(fileField, new Blob([readFileSync(file)]), basename(file));

    const request = { method: "POST", body: form, headers: login ? { Authorization: `Basic ${btoa(login)}` } : {} };
    if (manner === "chunked") {
      const encoded = new Response(form);
      request.headers["Content-Type"] = encoded.headers.get("Content-Type");
      Object.assign(request, { body: encoded.body, duplex: "half" });
    }
    const response = await fetch(url, request);
    writeFileSync(answer, Buffer.from(await response.arrayBuffer()));
    return response.status;
  },
});
