// Runs before the page. Web Bluetooth is replaced by calls to the test process, and the speaker is listened to.
// The stand-in keeps the habits of Chrome on Android that a page can trip over: one request at a time, a read that
// also fires the change event, and characteristics that die with their link.

(() => {
  const device = new EventTarget();
  let characteristics = null;
  let busy = false;

  async function request(owner, operation, uuid, bytes = []) {
    if (!characteristics || owner !== characteristics) throw new DOMException("disconnected", "NetworkError");
    if (busy) throw new DOMException("GATT operation already in progress.", "NetworkError");
    busy = true;
    const reply = await hubRequest(operation, uuid, [...bytes]).finally(() => (busy = false));
    if (reply.error) throw new DOMException("GATT operation failed", reply.error);
    return reply.value;
  }

  class Characteristic extends EventTarget {
    constructor(uuid) {
      super();
      Object.assign(this, { uuid, owner: characteristics });
    }
    receive(bytes) {
      this.value = new DataView(Uint8Array.from(bytes).buffer);
      this.dispatchEvent(new Event("characteristicvaluechanged"));
      return this.value;
    }
    readValue = async () => this.receive(await request(this.owner, "read", this.uuid));
    writeValueWithResponse = (bytes) => request(this.owner, "write", this.uuid, bytes);
    startNotifications = () => request(this.owner, "subscribe", this.uuid);
  }

  const service = {
    async getCharacteristic(uuid) {
      await request(characteristics, "find", uuid);
      return (characteristics[uuid] ??= new Characteristic(uuid));
    },
  };
  device.gatt = {
    async connect() {
      const reply = await hubRequest("connect", "", []);
      if (reply.error) throw new DOMException("Connection attempt failed.", reply.error);
      characteristics = {};
      return { getPrimaryService: (uuid) => request(characteristics, "find", uuid).then(() => service) };
    },
    disconnect() {
      if (!characteristics) return;
      characteristics = null;
      device.dispatchEvent(new Event("gattserverdisconnected"));
    },
  };
  Object.defineProperty(navigator, "bluetooth", { configurable: true, value: { requestDevice: async () => device } });
  window.hubSends = (uuid, bytes) => void characteristics?.[uuid]?.receive(bytes);
  window.hubDropsLink = device.gatt.disconnect;

  window.vibrations = [];
  navigator.vibrate = (pattern) => vibrations.push(pattern);

  // The peak of the last 0.7 s of what reached the speaker.
  let analyser = null;
  const connect = AudioNode.prototype.connect;
  AudioNode.prototype.connect = function (target) {
    if (target instanceof AudioDestinationNode) {
      analyser ??= new AnalyserNode(this.context, { fftSize: 32768 });
      connect.call(this, analyser);
    }
    return connect.call(this, target);
  };
  window.loudness = () => {
    const samples = new Float32Array(32768);
    analyser?.getFloatTimeDomainData(samples);
    return Math.max(...samples);
  };
  // Tunes have rests, so silence is judged by the sources that are playing.
  window.sourcesPlaying = 0;
  const start = AudioBufferSourceNode.prototype.start;
  AudioBufferSourceNode.prototype.start = function () {
    sourcesPlaying++;
    this.addEventListener("ended", () => sourcesPlaying--);
    start.call(this);
  };
})();
