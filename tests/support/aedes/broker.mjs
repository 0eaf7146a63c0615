// broker.mjs PORT [TOPIC]: aedes on loopback. It denies publishes on TOPIC, by hanging up.
import { createServer } from 'node:net'
import { Aedes } from 'aedes'

const [port, denied] = process.argv.slice(2)
const broker = await Aedes.createBroker({
  authorizePublish: (client, packet, done) =>
    done(packet.topic === denied ? new Error('denied') : null)
})
createServer({ noDelay: true }, broker.handle).listen(Number(port), '127.0.0.1')
