"""gdb commands for user threads, in a live process or a core file.

Load them with `source ukthreads.py`; `help uk` lists them. They only read the process, and need
its symbol table but no debug information: sched/internal/cpu_vp/debugger_layout.cc says where
things are.
"""

import bisect
import contextlib
import os
import re
import struct
from typing import Any, BinaryIO, Iterator, NamedTuple, Optional

import gdb  # type: ignore[import]
import gdb.unwinder  # type: ignore[import]

WORD = 8
RED_ZONE = 128
MAX_NAME = 32
# The order of uk::arch::Registers.
SAVED_REGISTERS = ("rsp", "rbp", "rbx", "rip")


def read(address: int, size: int) -> bytes:
    return bytes(gdb.selected_inferior().read_memory(address, size))


def number(address: int, size: int = WORD, signed: bool = False) -> int:
    return int.from_bytes(read(address, size), "little", signed=signed)


def text(address: int) -> str:
    char = gdb.lookup_type("char")
    return str(gdb.Value(address).cast(char.pointer()).string("ascii", "replace"))


def symbol(name: str) -> int:
    try:
        return int(gdb.parse_and_eval(f"&{name}"))
    except gdb.error as error:
        raise gdb.GdbError("This program is stripped, or does not use ukthreads.") from error


class CpuVp(NamedTuple):
    position: int
    tid: int
    running: int  # The address of the thread that counts as running.


class Thread(NamedTuple):
    id: int
    name: str
    address: int
    state: str
    cpu_vp: CpuVp
    stack: range

    @property
    def has_frames(self) -> bool:
        return self.state not in ("suspended", "not started", "resting")


class Runtime:
    """The threads of the stopped process."""

    def __init__(self) -> None:
        pairs = (pair.split("=") for pair in text(symbol("uk_debug_layout")).split())
        self.at = {name: int(value) for name, value in pairs}
        if not self.at:
            raise gdb.GdbError("No scheduler has started.")
        try:
            self.cpu_vps = dict(self._cpu_vps())
            self.threads = {thread.address: thread for thread in self._threads()}
        except KeyError as error:
            raise gdb.GdbError("This script is from another version of ukthreads.") from error
        self.by_id = {thread.id: thread for thread in self.threads.values()}

    def _cpu_vps(self) -> Iterator[tuple[int, CpuVp]]:
        at = self.at
        listed = number(symbol("uk_debug_cpu_vps"))
        while listed:
            yield number(listed + at["listed.vp"]), CpuVp(
                position=number(listed + at["listed.index"], 4),
                tid=number(listed + at["listed.tid"], 4),
                running=number(number(listed + at["listed.parker"])))
            listed = number(listed + at["listed.next"])

    def _threads(self) -> Iterator[Thread]:
        at = self.at
        table = number(at["table.pointer"])
        if not table:
            return
        first, end = struct.unpack("<2Q", read(table + at["table.slabs"], 2 * WORD))
        size = at["slot.size"]
        for slab in map(number, range(first, end, WORD)):
            slots, count = number(slab + at["slab.slots"]), number(slab + at["slab.touched"])
            memory = read(slots, count * size) if count else b""
            for offset in range(0, len(memory), size):
                if thread := self._thread(slots + offset, memory[offset:offset + size]):
                    yield thread

    def _thread(self, address: int, slot: bytes) -> Optional[Thread]:
        at = self.at
        (status,) = struct.unpack_from("<Q", slot, at["slot.status"])
        cpu_vp = self.cpu_vps.get(struct.unpack_from("<Q", slot, at["thread.vp"])[0])
        ended = status & at["status.ended"] or slot[at["thread.state"]] == at["state.garbage"]
        if status == 0 or ended or cpu_vp is None:
            return None
        if cpu_vp.running == address:
            state = "running"
        elif slot[at["thread.state"]] == at["state.unstarted"]:
            state = "suspended" if status & at["status.suspended"] else "not started"
        elif slot[at["thread.state"]] == at["state.resting"]:
            state = "resting"
        else:
            state = "parked" if slot[at["thread.state"]] == at["state.parked"] else "ready"
        name = slot[at["thread.name"]:][:MAX_NAME].partition(b"\0")[0]
        bottom, size = struct.unpack_from("<2Q", slot, at["thread.stack"])
        return Thread(status >> at["status.flag_bits"], name.decode("utf-8", "replace"), address,
                      state, cpu_vp, range(bottom, bottom + size))

    def find(self, key: str) -> Thread:
        """The thread with this id, or else with this name."""
        threads = self.threads.values()
        found = [thread for thread in threads if str(thread.id) == key.removeprefix("#")]
        found = found or [thread for thread in threads if thread.name == key]
        if not found:
            raise gdb.GdbError(f"No thread has the id or name {key}. See `uk threads`.")
        if len(found) > 1:
            raise gdb.GdbError(f"{len(found)} threads are named {key}. Give an id.")
        return found[0]

    def describe(self, thread: Thread) -> str:
        line = f"{label(thread)} on cpu_vp {thread.cpu_vp.position}, {thread.state}"
        if thread.state not in ("parked", "resting"):
            return line
        at = self.at
        try:
            wait = number(thread.address + at["thread.wait"])
            what = text(number(wait + at["wait.what"]))
            target = number(wait + at["wait.object"])
            descriptor = number(wait + at["wait.fd"], 4, signed=True)
            # A mutex starts with its holder's id, above some flags.
            holder = number(target) >> at["mutex.flag_bits"] if what == "mutex" else 0
        except gdb.MemoryError:
            return f"{line}, its stack is unreadable"
        line += f" in {what}" if thread.state == "parked" else f" until {what}"
        if descriptor >= 0:
            return f"{line}, descriptor {descriptor}"
        if what == "join" and target in self.threads:
            return f"{line}, joins {label(self.threads[target])}"
        if target:
            line += f", waits on {target:#x}"
        return f"{line} held by {label(self.by_id[holder])}" if holder in self.by_id else line

    def saved_registers(self, thread: Thread) -> dict[str, int]:
        words = read(thread.address + self.at["thread.registers"], WORD * len(SAVED_REGISTERS))
        return dict(zip(SAVED_REGISTERS, struct.unpack("<4Q", words)))


def label(thread: Thread) -> str:
    name = thread.name.encode("unicode_escape").decode().replace('"', '\\"')
    return f'"{name}" #{thread.id}' if name else f"unnamed #{thread.id}"


def position(frame: Any) -> tuple[int, int]:
    return int(frame.read_register("rsp")), int(frame.read_register("rip"))


class FrameId(NamedTuple):
    sp: Any
    pc: Any


class Graft(gdb.unwinder.Unwinder):  # type: ignore[misc]
    """Presents a suspended thread as the caller of a kernel thread's innermost frame.

    Loading its registers would be simpler, but gdb cannot write those of a core file.
    """

    def __init__(self) -> None:
        super().__init__("ukthreads")
        self.enabled = False
        self.host = (0, 0)
        self.registers: dict[str, int] = {}

    def __call__(self, frame: Any) -> Any:
        if position(frame) != self.host:
            return None
        pointer = gdb.lookup_type("void").pointer()
        values = {name: gdb.Value(value).cast(pointer) for name, value in self.registers.items()}
        # gdb takes a callee that lies above its caller for a corrupt stack.
        below = gdb.Value(self.registers["rsp"] - WORD).cast(pointer)
        info = frame.create_unwind_info(FrameId(below, frame.read_register("rip")))
        for name, value in values.items():
            info.add_saved_register(name, value)
        return info


GRAFT = Graft()


@contextlib.contextmanager
def frames_of(runtime: Runtime, thread: Thread) -> Iterator[int]:
    """Makes the thread's frames gdb's current ones, and gives the level of its innermost."""
    if not thread.has_frames:
        reason = "rests" if thread.state == "resting" else "has not started"
        raise gdb.GdbError(f"Thread {label(thread)} {reason}, so it has no frames.")
    earlier_thread, earlier_level = gdb.selected_thread(), gdb.selected_frame().level()
    try:
        for kernel_thread in gdb.selected_inferior().threads():
            if kernel_thread.ptid[1] == thread.cpu_vp.tid:
                kernel_thread.switch()
        host = position(gdb.newest_frame())
        # During a switch, the stack in use is not that of the thread that counts as running.
        others = (other for other in runtime.threads.values() if other is not thread)
        if host[0] in thread.stack or (
                thread.state == "running" and not any(host[0] in t.stack for t in others)):
            yield 0
            return
        GRAFT.host, GRAFT.registers, GRAFT.enabled = host, runtime.saved_registers(thread), True
        gdb.invalidate_cached_frames()
        frame = gdb.newest_frame()
        while frame.type() == gdb.INLINE_FRAME:
            frame = frame.older()
        yield frame.level() + 1
    finally:
        GRAFT.enabled = False
        gdb.invalidate_cached_frames()
        earlier_thread.switch()
        gdb.execute(f"select-frame level {earlier_level}")


class Uk(gdb.Command):  # type: ignore[misc]
    """Look at the user threads of ukthreads."""

    def __init__(self) -> None:
        super().__init__("uk", gdb.COMMAND_STACK, gdb.COMPLETE_COMMAND, prefix=True)


class Threads(gdb.Command):  # type: ignore[misc]
    """List the user threads, or those whose line contains TEXT.
Usage: uk threads [TEXT]"""

    def __init__(self) -> None:
        super().__init__("uk threads", gdb.COMMAND_STACK, gdb.COMPLETE_NONE)

    def invoke(self, argument: str, from_tty: bool) -> None:
        runtime = Runtime()
        lines = map(runtime.describe, sorted(runtime.threads.values()))
        shown = [line for line in lines if argument in line]
        gdb.write("".join(line + "\n" for line in shown))
        gdb.write(f"{len(shown)} of {len(runtime.threads)} threads\n")


class Backtrace(gdb.Command):  # type: ignore[misc]
    """Print the backtrace of a user thread; with `full`, its local variables too.
Usage: uk backtrace ID|NAME [full]"""

    def __init__(self) -> None:
        super().__init__("uk backtrace", gdb.COMMAND_STACK, gdb.COMPLETE_NONE)

    def invoke(self, argument: str, from_tty: bool) -> None:
        words = gdb.string_to_argv(argument)
        if not words or words[1:] not in ([], ["full"]):
            raise gdb.GdbError("Usage: uk backtrace ID|NAME [full]")
        runtime = Runtime()
        thread = runtime.find(words[0])
        gdb.write(runtime.describe(thread) + "\n")
        with frames_of(runtime, thread) as innermost:
            output = gdb.execute(" ".join(["backtrace", *words[1:]]), to_string=True)
        _, *parts = re.split(r"^#(\d+) +", output, flags=re.MULTILINE)
        for level, frame in zip(map(int, parts[::2]), parts[1::2]):
            if level >= innermost:
                gdb.write(f"#{level - innermost:<2} {frame}")


class Frame(gdb.Command):  # type: ignore[misc]
    """Run a command, such as `info locals` or `print x`, in one frame of a user thread.
Usage: uk frame ID|NAME LEVEL COMMAND
The command must not resume the process."""

    def __init__(self) -> None:
        super().__init__("uk frame", gdb.COMMAND_STACK, gdb.COMPLETE_NONE)

    def invoke(self, argument: str, from_tty: bool) -> None:
        match = re.fullmatch(r'("[^"]*"|\S+)\s+(\d+)\s+(.+)', argument)
        if not match:
            raise gdb.GdbError("Usage: uk frame ID|NAME LEVEL COMMAND")
        runtime = Runtime()
        thread = runtime.find(match[1].strip('"'))
        with frames_of(runtime, thread) as innermost:
            try:
                gdb.execute(f"select-frame level {innermost + int(match[2])}")
            except gdb.error as error:
                raise gdb.GdbError(f"Thread {label(thread)} has no frame {match[2]}.") from error
            try:
                gdb.execute(match[3])
            except gdb.error as error:
                raise gdb.GdbError(str(error)) from error


def loaded_segments(core: BinaryIO) -> list[tuple[int, int, int]]:
    """The address, size and file offset of each piece of memory in an ELF file, by address."""
    table, entry_size, count = struct.unpack("<32xQ14xHH", core.read(58))
    core.seek(table)
    headers = (struct.unpack_from("<I4xQQ8xQ", core.read(entry_size)) for _ in range(count))
    return sorted((address, size, offset) for kind, offset, address, size in headers if kind == 1)


class Gcore(gdb.Command):  # type: ignore[misc]
    """Write a core file that has the stacks of the user threads.
Usage: uk gcore FILE
Plain gcore gives up on a mapping at its first guard page, and so leaves them out."""

    def __init__(self) -> None:
        super().__init__("uk gcore", gdb.COMMAND_FILES, gdb.COMPLETE_FILENAME)

    def invoke(self, argument: str, from_tty: bool) -> None:
        if not argument:
            raise gdb.GdbError("Usage: uk gcore FILE")
        path = os.path.expanduser(argument)
        runtime = Runtime()
        try:
            gdb.execute(f"gcore {path}", to_string=True)
        except gdb.error as error:
            raise gdb.GdbError(str(error)) from error
        with open(path, "r+b") as core:
            segments = loaded_segments(core)
            for thread in (thread for thread in runtime.threads.values() if thread.has_frames):
                low, high = thread.stack.start, thread.stack.stop
                if thread.state != "running":
                    low = max(low, runtime.saved_registers(thread)["rsp"] - RED_ZONE)
                address, size, offset = segments[bisect.bisect(segments, (low + 1,)) - 1]
                if address <= low < high <= address + size:
                    core.seek(offset + low - address)
                    core.write(read(low, high - low))
        gdb.write(f"Saved corefile {path}\n")


gdb.unwinder.register_unwinder(None, GRAFT, replace=True)
Uk()
Threads()
Backtrace()
Frame()
Gcore()
