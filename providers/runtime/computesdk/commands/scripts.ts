// A job is a command that runs detached in a sandbox, in a folder of its own, while short calls to the
// vendor feed and drain it. Its name is letters, digits and "-", so it needs no quoting.

/** Where the reader is in a stream, which is kept as numbered files of at most 512 KiB. */
export interface Position {
  readonly segment: number;
  readonly offset: number;
}

/** Ends each stream, with three digits of exit code after it. What follows is a leftover child's. */
export const markOf = (job: string) => `\x1e${job}`;

/**
 * `pump` stays at most two segments ahead of the reader, which slows the command. Once the folder is
 * gone it drains the pipe, so that a child which was left behind can go on writing.
 */
const runnerOf = (job: string, hasInput: boolean) => `
pump() {
  n=0
  while dd bs=16384 count=32 >>$1.$n && [ -s $1.$n ]; do
    n=$((n + 1))
    true >$1.$n || break
    while [ -e $1.$((n - 2)) ]; do sleep 0.02; done
  done
  exec cat >/dev/null
}
feed() {
  n=0 idle=0
  while [ -e pid ]; do
    if [ -e in.$n ]; then
      [ -s in.$n ] && cat in.$n && rm -f in.$n || return
      n=$((n + 1)) idle=0
    elif [ $((idle += 1)) -lt 100 ]; then sleep 0.02
    else sleep 0.2
    fi
  done
}
echo $$ >pid
pump out <out &
pump err <err &
${hasInput ? "feed >in &" : ""}
exec 4>out 5>err
(exec /bin/sh ./launch <${hasInput ? "in" : "/dev/null"} >&4 2>&5 4>&- 5>&-)
code=$?
printf "\\036${job}%03d" $code >&4
printf "\\036${job}%03d" $code >&5`;

/**
 * Every process of a job has its name in a variable, which finds those that left its group too. No
 * stored pid is trusted, as a snapshot carries a job's folder to another machine.
 */
const STOP = `
stop() {
  for round in 1 2 3 4 5; do
    found=$(grep -ls "GESTALT_JOB=$1" /proc/[0-9]*/environ)
    [ -n "$found" ] || break
    for pid in $found; do
      pid=\${pid#/proc/}
      kill -9 -\${pid%/*} \${pid%/*} 2>/dev/null
    done
  done
  rm -rf "./$1" "./$1".*
}`;

export const kill = (job: string) => `${STOP}\nstop ${job}`;
export const forget = (job: string) => `rm -rf ${job} ${job}.* 2>/dev/null || rm -rf ${job}`;

/** It first stops the jobs of any earlier run of this provider, whose callers are gone. */
export const start = (run: string, job: string, hasInput: boolean) => `${STOP}
for old in job-*; do
  case $old in ${run}*|"job-*") ;; *) stop "\${old%%.*}" ;; esac
done
mkdir ${job} && mv ${job}.launch ${job}/launch && cd ${job} && mkfifo in out err || exit
true >out.0 && true >err.0 || exit
GESTALT_JOB=${job} setsid /bin/sh -c '${runnerOf(job, hasInput)}' </dev/null >/dev/null 2>&1 &
cd .. && sleep 0.02`;

/**
 * Waits a while for output. For each stream it prints `<`, the new bytes in base64, and `>more`, or
 * `>next` if that finishes the segment. It prints `dead` if the job was killed from outside. It drops
 * only what the positions say has been read, so it can be repeated.
 */
export const poll = (job: string, out: Position, err: Position, rounds: number) => `
take() {
  state=more
  [ -e $1.$(($2 + 1)) ] && state=next
  echo "<"; tail -c +$(($3 + 1)) $1.$2 | base64; echo ">$state"
}
if cd ${job} 2>/dev/null; then
  ${out.segment + err.segment > 0 ? `rm -f out.${out.segment - 1} err.${err.segment - 1}` : ""}
  round=0
  until [ -e out.${out.segment + 1} ] || [ -e err.${err.segment + 1} ]; do
    [ "$(echo $(stat -c %s out.${out.segment} err.${err.segment}))" = "${out.offset} ${err.offset}" ] || break
    if [ $((round += 1)) -gt ${rounds} ]; then
      state=R
      [ -s pid ] && read -r pid <pid && state=Z && read -r _ _ state _ </proc/$pid/stat
      [ $round -gt 20 ] && [ "$state" = Z ] && echo dead
      break
    fi
    if [ $round -lt 10 ]; then sleep 0.02; else sleep 0.1; fi
  done 2>/dev/null
  take out ${out.segment} ${out.offset} 2>/dev/null
  take err ${err.segment} ${err.offset} 2>/dev/null
else echo dead
fi`;

/** Hands over a piece of input that has been staged. An empty one ends the input. */
export const deliver = (job: string, piece: number) =>
  `mv ${job}.in ${job}/in.${piece} 2>/dev/null || rm -f ${job}.in`;

/** Waits a while for the command to take a piece, and prints `full` if it has not. */
export const awaitTaken = (job: string, piece: number) => `
round=0
while [ -e ${job}/in.${piece} ]; do
  [ $((round += 1)) -gt 60 ] && echo full && break
  sleep 0.05
done`;
