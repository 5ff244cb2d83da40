import { constants } from "node:os";

/** Each architecture's AUDIT_ARCH value, and its numbers for the calls that the filter looks at. */
const ARCHITECTURES = {
  x64: {
    audit: 0xc000003e,
    ...{ clone: 56, unshare: 272, socket: 41 },
    refused: {
      addKey: 248,
      requestKey: 249,
      keyctl: 250,
      syslog: 103,
      bpf: 321,
      perf: 298,
      userfaultfd: 323,
    },
  },
  arm64: {
    audit: 0xc00000b7,
    ...{ clone: 220, unshare: 97, socket: 198 },
    refused: {
      addKey: 217,
      requestKey: 218,
      keyctl: 219,
      syslog: 116,
      bpf: 280,
      perf: 241,
      userfaultfd: 282,
    },
  },
};
/** A filter cannot read what these two are asked to do. Callers fall back when they seem absent. */
const ABSENT = { clone3: 435, ioUringSetup: 425 };
const FIRST_X32_CALL = 0x40000000;
const CLONE_NEWUSER = 0x10000000;
const AF_VSOCK = 40;

/** Offsets in `struct seccomp_data`. */
const FIELDS = { call: 0, architecture: 4, firstArgument: 16 };
const JUMPS = { equal: 0x15, atLeast: 0x35, hasBits: 0x45 };

type Instruction = readonly [code: number, skipIfTrue: number, skipIfFalse: number, value: number];

const load = (field: keyof typeof FIELDS): Instruction => [0x20, 0, 0, FIELDS[field]];
const ALLOW: Instruction = [0x06, 0, 0, 0x7fff0000];
const fail = (errno: "EPERM" | "ENOSYS"): Instruction => [
  0x06,
  0,
  0,
  0x50000 | constants.errno[errno],
];
const when = (test: keyof typeof JUMPS, value: number, ...body: Instruction[]): Instruction[] => [
  [JUMPS[test], 0, body.length, value],
  ...body,
];

/**
 * A classic BPF program that refuses new user namespaces, and what no namespace separates from the
 * host: kernel keyrings, the kernel's log and tracing, and sockets to a hypervisor.
 */
export function seccompFilter(): Buffer | undefined {
  if (process.arch !== "x64" && process.arch !== "arm64") return undefined;
  const { audit, clone, unshare, socket, refused } = ARCHITECTURES[process.arch];
  const refuseIf = (call: number, test: keyof typeof JUMPS, value: number) =>
    when("equal", call, load("firstArgument"), ...when(test, value, fail("EPERM")), ALLOW);
  const program = [
    load("architecture"),
    ...when(
      "equal",
      audit,
      load("call"),
      ...when("atLeast", FIRST_X32_CALL, fail("ENOSYS")),
      ...Object.values(ABSENT).flatMap((call) => when("equal", call, fail("ENOSYS"))),
      ...Object.values(refused).flatMap((call) => when("equal", call, fail("EPERM"))),
      ...refuseIf(clone, "hasBits", CLONE_NEWUSER),
      ...refuseIf(unshare, "hasBits", CLONE_NEWUSER),
      ...refuseIf(socket, "equal", AF_VSOCK),
      ALLOW,
    ),
    fail("ENOSYS"),
  ];
  const bytes = Buffer.alloc(program.length * 8);
  for (const [at, [code, skipIfTrue, skipIfFalse, value]] of program.entries()) {
    bytes.writeUInt16LE(code, at * 8);
    bytes.writeUInt8(skipIfTrue, at * 8 + 2);
    bytes.writeUInt8(skipIfFalse, at * 8 + 3);
    bytes.writeUInt32LE(value, at * 8 + 4);
  }
  return bytes;
}
