// The aedes MQTT broker, on loopback.
//
//   node broker.js PORT [--no-retain] [--forbid TEXT]
//
// Both options hang up on the client, as hosted brokers do: at a retained message, and at a
// subscription whose filter holds TEXT.

import { createServer } from "node:net";
import { parseArgs } from "node:util";

import { Aedes } from "aedes";

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { "no-retain": { type: "boolean" }, forbid: { type: "string" } },
});

const broker = await Aedes.createBroker({
  authorizePublish(_client, packet, done) {
    done(values["no-retain"] && packet.retain ? new Error("retained") : null);
  },
  authorizeSubscribe(_client, subscription, done) {
    const isForbidden = values.forbid && subscription.topic.includes(values.forbid);
    done(isForbidden ? new Error("forbidden") : null, subscription);
  },
});
broker.on("subscribe", (subscriptions, client) => {
  for (const { topic, qos } of subscriptions) console.log(client.id, "subscribes", topic, qos);
});
createServer({ noDelay: true }, broker.handle).listen(Number(positionals[0]), "127.0.0.1");
