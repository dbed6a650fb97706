// Node's side of Resident in programs.py.
import { createInterface } from "node:readline";

export async function serve(orders) {
  for await (const line of createInterface({ input: process.stdin })) {
    const [order, ...words] = line.split("\t");
    try {
      console.log(`ok ${await orders[order](...words)}`);
    } catch (error) {
      console.log(`failed ${error}, from ${error.cause}`.replaceAll("\n", " "));
    }
  }
  process.exit(0);
}
