"""With `GVFMM_CHECK_BOUNDS=1`, an access outside an array raises `IndexError` naming its line.

numba's own check wraps a negative index first, lets a slice clip, and never sees a vector
instruction. So subscripts are checked here as they are lowered, and instructions in `lanes`.
Only a negative index that is written as a number, like `runs[leaf, -1]`, counts from the end.
"""

import os
from pathlib import Path
from typing import Any, cast

from numba import types
from numba.core import cgutils, compiler, compiler_machinery, ir, ir_utils, lowering, typed_passes
from numba.core.registry import cpu_target

CHECK_BOUNDS = os.environ.get("GVFMM_CHECK_BOUNDS", "0") not in ("", "0")


def require(builder: Any, condition: Any) -> None:
    """Emit code that raises `IndexError` unless `condition` holds."""
    line = getattr(builder, "source_line", "a function that is not a kernel")
    failures = vars(builder).setdefault("failures", {})  # one block for each line compiles faster
    if line not in failures:
        failures[line] = builder.append_basic_block("outside")
        with builder.goto_block(failures[line]):
            message = f"access outside an array in {line}"
            cpu_target.target_context.call_conv.return_user_exc(builder, IndexError, (message,))
    inside = builder.append_basic_block("inside")
    builder.cbranch(condition, inside, failures[line])
    builder.position_at_end(inside)


class _CheckedLower(lowering.Lower):
    def lower_inst(self, inst: Any) -> None:
        self.builder.source_line = f"{Path(inst.loc.filename).name}, line {inst.loc.line}"
        if isinstance(inst, ir.SetItem):
            self._check(inst.target, inst.index)
        elif isinstance(inst, ir.StaticSetItem):
            self._check(inst.target, inst.index_var)
        elif isinstance(inst, ir.Assign) and isinstance(expression := inst.value, ir.Expr):
            if expression.op == "getitem":
                self._check(expression.value, expression.index)
            elif expression.op == "static_getitem" and expression.index_var:
                self._check(expression.value, expression.index_var)
        super().lower_inst(inst)

    def _check(self, container: Any, index: Any) -> None:
        builder, kind, index_kind = (
            self.builder,
            self.typeof(container.name),
            self.typeof(index.name),
        )
        if isinstance(kind, types.BaseTuple):
            if isinstance(index_kind, types.Integer) and self._constant(index) is None:
                self._check_axis(
                    index_kind, self.loadvar(index.name), None, cgutils.intp_t(len(kind))
                )
            return
        if not isinstance(kind, types.Array):
            raise TypeError(f"subscripts of {kind} cannot be checked: pass an array")
        array = self.context.make_array(kind)(self.context, builder, self.loadvar(container.name))
        shape, value = cgutils.unpack_tuple(builder, array.shape), self.loadvar(index.name)
        if isinstance(index_kind, types.BaseTuple):
            made = ir_utils.guard(ir_utils.get_definition, self.func_ir, index)
            names = made.items if getattr(made, "op", "") == "build_tuple" else [None] * len(shape)
            kinds, values = cast(Any, index_kind), cgutils.unpack_tuple(builder, value)
            axes = zip(kinds, values, names, shape, strict=False)
        else:
            axes = zip([index_kind], [value], [index], shape, strict=False)
        for axis in axes:
            self._check_axis(*axis)

    def _check_axis(self, kind: Any, value: Any, name: Any, length: Any) -> None:
        builder = self.builder
        if isinstance(kind, types.Integer | types.Boolean):
            value = self.context.cast(builder, value, kind, types.intp)
            require(
                builder, builder.icmp_unsigned("<", self._from_end(value, name, length), length)
            )
        elif isinstance(kind, types.SliceType):
            given = self.context.make_helper(builder, kind, value=value)
            made = ir_utils.guard(ir_utils.get_definition, self.func_ir, name)
            ends = made.args[:2] if getattr(made, "op", "") == "call" else [None, None]
            for end, end_name in zip((given.start, given.stop), ends, strict=True):
                if end_name is None or self.typeof(end_name.name) != types.none:
                    end = self._from_end(end, end_name, length)
                    require(builder, builder.icmp_unsigned("<=", end, length))
        else:
            raise TypeError(f"an index of type {kind} cannot be checked: use integers and slices")

    def _from_end(self, value: Any, name: Any, length: Any) -> Any:
        return self.builder.add(value, length) if (self._constant(name) or 0) < 0 else value

    def _constant(self, name: Any) -> Any:
        made = ir_utils.guard(ir_utils.get_definition, self.func_ir, name)
        return made.value if isinstance(made, ir.Const) else None


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _CheckedLowering(typed_passes.NativeLowering):
    _name = "gvfmm_checked_lowering"
    lowering_class = _CheckedLower


class CheckedCompiler(compiler.CompilerBase):
    """numba's usual passes, with the lowering replaced."""

    def define_pipelines(self) -> list[Any]:
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        place = [step for step, _ in manager.passes].index(typed_passes.NativeLowering)
        manager.passes[place] = _CheckedLowering, "checked lowering"
        manager.finalize()
        return [manager]
