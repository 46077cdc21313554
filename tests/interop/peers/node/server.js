// An OPC UA server on node-opcua, for any number of PLCs. Usage: server.js FOLDER OPTIONS_JSON.
//
// Each line of standard input is a JSON object that gives PLCs' variables by the PLC's name. The
// server prints its port, then each write that it receives, as JSON. A write shows only once it
// comes back on standard input. The server ends with its input.
//
// Options: plcs (name to variables), min_publishing_ms, min_keep_alive_ms, slow_read_ms for the
// variable `Slow`, and certificate and key files.

import os from "node:os";
import { createInterface } from "node:readline";

// The library looks the computer's name up, and nothing is to leave loopback.
os.hostname = () => "localhost";
const ua = await import("node-opcua");

const [folder, json] = process.argv.slice(2);
const options = JSON.parse(json);
const { plcs } = options;
const tell = (facts) => console.log(JSON.stringify(facts));
const trustAll = (name) =>
  new ua.OPCUACertificateManager({
    rootFolder: `${folder}/${name}`,
    automaticallyAcceptUnknownCertificate: true,
  });

ua.Subscription.minimumPublishingInterval = options.min_publishing_ms ?? 20;

const server = new ua.OPCUAServer({
  host: "127.0.0.1",
  hostname: "127.0.0.1",
  port: options.port,
  serverInfo: { applicationUri: "urn:plant:cnc:server" },
  certificateFile: options.certificate,
  privateKeyFile: options.key,
  serverCertificateManager: trustAll("server"),
  userCertificateManager: trustAll("users"),
  userManager: { isValidUser: (user, password) => user === "operator" && password === "secret" },
  // A gateway that is killed leaves its session behind.
  maxConnectionsPerEndpoint: 200,
  serverCapabilities: { maxSessions: 200, minSupportedSampleRate: 20 },
});
await server.initialize();

const space = server.engine.addressSpace;
const namespace = space.registerNamespace("urn:plant:cnc");

function add(name, dataType, value) {
  const place = { nodeId: `s=${name}`, browseName: name, organizedBy: space.rootFolder.objects };
  namespace.addVariable({ ...place, dataType, minimumSamplingInterval: 20, value });
}

for (const [plc, variables] of Object.entries(plcs)) {
  for (const name of Object.keys(variables)) {
    const dataType = ["Power", "Dwell"].includes(name) ? "Float" : "Int16";
    add(`${plc}.${name}`, dataType, {
      get: () => new ua.Variant({ dataType, value: plcs[plc][name] }),
      set: ({ value }) => {
        tell({ plc, name, value, time_s: Date.now() / 1000 });
        return ua.StatusCodes.Good;
      },
    });
  }
}
add("Bytes", "ByteString", new ua.Variant({ dataType: "ByteString", value: Buffer.from([1, 42]) }));
add("Slow", "Double", {
  refreshFunc: (done) => {
    const value = new ua.DataValue({ value: { dataType: "Double", value: 1500 } });
    setTimeout(done, options.slow_read_ms ?? 0, null, value);
  },
});

// While a PLC's `Throttled` is 1, the subscriptions that read it publish once a second.
function throttle(subscription) {
  const reads = (plc) =>
    subscription.getMonitoredItems().serverHandles.some((handle) => {
      const { nodeId } = subscription.getMonitoredItem(handle).itemToMonitor;
      return nodeId.value === `${plc}.Stage`;
    });
  return Object.keys(plcs).some((plc) => plcs[plc].Throttled && reads(plc));
}
const tick = ua.Subscription.prototype._tick;
ua.Subscription.prototype._tick = function () {
  if (Date.now() - this.tickedAt < 1000 && throttle(this)) return;
  this.tickedAt = Date.now();
  tick.call(this);
};

const create = ua.ServerSession.prototype.createSubscription;
ua.ServerSession.prototype.createSubscription = function (request) {
  const least = (options.min_keep_alive_ms ?? 0) / request.requestedPublishingInterval;
  request.requestedMaxKeepAliveCount = Math.max(request.requestedMaxKeepAliveCount, least);
  return create.call(this, request);
};

await server.start();
tell({ port: options.port });
for await (const line of createInterface({ input: process.stdin })) {
  Object.assign(plcs, JSON.parse(line));
}
process.exit(0);
