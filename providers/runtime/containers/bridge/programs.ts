// The container's end of multiplex.ts, which describes the frames, in each language that images
// commonly have. Each takes the port to listen on or 0, prints "m" when it is ready, and ends with its
// input.

export const PERL = `use strict;
use Fcntl;
use Socket qw(:DEFAULT IN6ADDR_LOOPBACK pack_sockaddr_in6);
use constant { OPEN => 0, DATA_ => 1, ACK => 2, END_ => 3, CLOSE => 4 };
$SIG{PIPE} = 'IGNORE';
$SIG{ALRM} = sub {};
binmode STDIN;
binmode STDOUT;
$| = 1;
my ($input, $last, $server, %peers) = ('', 0);
sub emit { print pack('CNN/a*', $_[0], $_[1], $_[2] // '') or exit }
sub add { fcntl($_[1], F_SETFL, O_NONBLOCK); $peers{$_[0]} = { socket => $_[1], out => '' } }
sub drop { delete $peers{$_[0]}; emit(CLOSE, $_[0]) }
sub dial {
  my ($id, $port) = @_;
  for (pack_sockaddr_in($port, INADDR_LOOPBACK), pack_sockaddr_in6($port, IN6ADDR_LOOPBACK)) {
    socket(my $socket, sockaddr_family($_), SOCK_STREAM, 0) or next;
    alarm 2;
    my $open = connect($socket, $_);
    alarm 0;
    if ($open) { add($id, $socket); return emit(ACK, $id) }
  }
  emit(CLOSE, $id);
}
if ($ARGV[0]) {
  socket($server, AF_INET, SOCK_STREAM, 0) and setsockopt($server, SOL_SOCKET, SO_REUSEADDR, 1)
    and bind($server, pack_sockaddr_in($ARGV[0], INADDR_LOOPBACK)) and listen($server, 511) or die;
  fcntl($server, F_SETFL, O_NONBLOCK);
}
print 'm';
while (1) {
  my ($read, $write) = ('', '');
  vec($read, $_, 1) = 1 for 0, $server ? fileno $server : ();
  for (values %peers) {
    vec($read, fileno $_->{socket}, 1) = 1 unless $_->{waiting} or $_->{ended};
    vec($write, fileno $_->{socket}, 1) = 1 if length $_->{out};
  }
  select($read, $write, undef, undef) > 0 or next;
  for my $id (keys %peers) {
    my $peer = $peers{$id};
    if (vec($write, fileno $peer->{socket}, 1)) {
      my $count = syswrite($peer->{socket}, $peer->{out});
      if (defined $count) { substr($peer->{out}, 0, $count, ''); length $peer->{out} or emit(ACK, $id) }
      else { $peer->{out} = ''; $peer->{broken} = 1 }
    }
    if (vec($read, fileno $peer->{socket}, 1)) {
      my $count = sysread($peer->{socket}, my $data, 65536);
      if (!defined $count) { drop($id); next }
      $peer->{$count ? 'waiting' : 'ended'} = 1;
      emit($count ? DATA_ : END_, $id, $data);
    }
    drop($id) if $peer->{broken} and $peer->{ended};
  }
  if ($server and vec($read, fileno $server, 1) and accept(my $socket, $server)) {
    $last = ($last + 2) % 2**32;
    add($last, $socket);
    emit(OPEN, $last);
  }
  vec($read, 0, 1) or next;
  sysread(STDIN, $input, 131072, length $input) or exit;
  while (length $input >= 9) {
    my ($type, $id, $size) = unpack('CNN', $input);
    last if length $input < 9 + $size;
    my $payload = substr(substr($input, 0, 9 + $size, ''), 9);
    if ($type == OPEN) { dial($id, $payload); next }
    my $peer = $peers{$id} or next;
    $peer->{out} = $payload if $type == DATA_;
    $peer->{waiting} = 0 if $type == ACK;
    shutdown($peer->{socket}, 1) if $type == END_;
    delete $peers{$id} if $type == CLOSE;
  }
}`;

export const PYTHON = `import os, select, socket, struct, sys
OPEN, DATA, ACK, END, CLOSE = range(5)
peers, pending, last, servers = {}, b"", 0, []
class Peer:
    def __init__(self, sock):
        sock.setblocking(False)
        self.sock, self.out, self.fileno = sock, b"", sock.fileno
        self.waiting = self.ended = self.broken = False
def say(data):
    sys.stdout.buffer.write(data)
    sys.stdout.buffer.flush()
def emit(kind, id, payload=b""):
    say(struct.pack(">BII", kind, id, len(payload)) + payload)
def dial(id, port):
    for host in "127.0.0.1", "::1":
        try:
            peers[id] = Peer(socket.create_connection((host, port), 2))
        except OSError:
            continue
        return emit(ACK, id)
    emit(CLOSE, id)
def serve(id, peer, readable, writable):
    if peer in writable:
        try:
            peer.out = peer.out[peer.sock.send(peer.out):]
            if not peer.out: emit(ACK, id)
        except OSError:
            peer.out, peer.broken = b"", True
    if peer in readable:
        try:
            data = peer.sock.recv(65536)
            peer.waiting, peer.ended = True, not data
            emit(DATA if data else END, id, data)
        except OSError:
            peer.broken = peer.ended = True
    if peer.broken and peer.ended:
        peers.pop(id).sock.close()
        emit(CLOSE, id)
def obey(kind, id, payload):
    if kind == OPEN: return dial(id, int(payload))
    if id not in peers: return
    if kind == DATA: peers[id].out = payload
    if kind == ACK: peers[id].waiting = False
    if kind == CLOSE: peers.pop(id).sock.close()
    if kind == END:
        try: peers[id].sock.shutdown(socket.SHUT_WR)
        except OSError: pass
if int(sys.argv[1]):
    servers.append(socket.socket())
    servers[0].setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    servers[0].bind(("127.0.0.1", int(sys.argv[1])))
    servers[0].listen(511)
say(b"m")
while True:
    readable, writable, _ = select.select(
        [0] + servers + [p for p in peers.values() if not (p.waiting or p.ended)],
        [p for p in peers.values() if p.out], [])
    for id, peer in list(peers.items()): serve(id, peer, readable, writable)
    if servers and servers[0] in readable:
        last = (last + 2) % 2**32
        peers[last] = Peer(servers[0].accept()[0])
        emit(OPEN, last)
    if 0 not in readable: continue
    pending += os.read(0, 131072) or sys.exit()
    while len(pending) >= 9:
        kind, id, size = struct.unpack_from(">BII", pending)
        if len(pending) < 9 + size: break
        obey(kind, id, pending[9:9 + size])
        pending = pending[9 + size:]`;

export const NODE = `const net = require("net");
const [OPEN, DATA, ACK, END, CLOSE] = [0, 1, 2, 3, 4];
const peers = new Map();
let pending = Buffer.alloc(0), last = 0;
function emit(type, id, payload = Buffer.alloc(0)) {
  const header = Buffer.alloc(9, type);
  header.writeUInt32BE(id, 1);
  header.writeUInt32BE(payload.length, 5);
  process.stdout.write(Buffer.concat([header, payload]));
}
function add(id, socket) {
  peers.set(id, socket);
  socket.on("data", (data) => { socket.pause(); emit(DATA, id, data); });
  socket.on("end", () => emit(END, id));
  socket.on("error", () => {}).on("close", () => peers.delete(id) && emit(CLOSE, id));
}
function dial(id, port, [host, ...others]) {
  if (!host) return emit(CLOSE, id);
  const socket = net.connect({ host, port, allowHalfOpen: true, timeout: 2000 });
  const next = () => { socket.destroy(); dial(id, port, others); };
  socket.once("error", next).once("timeout", next).once("connect", () => {
    add(id, socket.off("error", next).setTimeout(0));
    emit(ACK, id);
  });
}
function obey(type, id, payload) {
  if (type === OPEN) return dial(id, Number(payload), ["127.0.0.1", "::1"]);
  const socket = peers.get(id);
  if (!socket) return;
  if (type === DATA) socket.write(payload, (error) => error || emit(ACK, id));
  if (type === ACK) socket.resume();
  if (type === END) socket.end();
  if (type === CLOSE && peers.delete(id)) socket.destroy();
}
process.stdin.on("end", () => process.exit()).on("data", (data) => {
  pending = Buffer.concat([pending, data]);
  while (pending.length >= 9 && pending.length >= 9 + pending.readUInt32BE(5)) {
    const end = 9 + pending.readUInt32BE(5);
    obey(pending[0], pending.readUInt32BE(1), pending.subarray(9, end));
    pending = pending.subarray(end);
  }
});
const port = Number(process.argv[1]), ready = () => process.stdout.write("m");
const server = net.createServer({ allowHalfOpen: true }, (socket) => {
  last = (last + 2) % 2 ** 32;
  emit(OPEN, last);
  add(last, socket);
});
if (port) server.listen(port, "127.0.0.1", ready);
else ready();`;
