"""Slurm's directives, and how one of its jobs submits the next."""

from dkmc_hpc.io.jobs.dialect import Dialect


class Slurm(Dialect):
    prefix, submit_folder = "#SBATCH", "$SLURM_SUBMIT_DIR"

    def _options(self) -> list[str]:
        job = self.job
        options = {
            "job-name": job.safe_name,
            "ntasks": job.ranks,
            "nodes": job.nodes,
            "time": job.clock,
            "mem-per-cpu": job.mebibytes and f"{job.mebibytes}M",
            "account": job.account,
            "partition": job.queue,
            "array": job.array and f"0-{job.array - 1}",
            "signal": f"B:USR1@{job.warning_seconds}",
        }
        # The last of two directives counts.
        return [*(f"--{name}={value}" for name, value in options.items() if value), *job.directives]

    def variables(self) -> list[str]:
        return [
            f"ranks=${{SLURM_NTASKS:-{self.job.ranks}}}",
            "part=${1:-1}  # An argument, which survives SBATCH_EXPORT=NONE.",
            "export SLURM_EXPORT_ENV=ALL  # So that srun passes on the modules all the same.",
            *(["task=$SLURM_ARRAY_TASK_ID"] if self.job.array else []),
        ]

    def functions(self) -> str:
        task = ' --array="$task"' if self.job.array else ""
        return f"""\
field() {{ sed -n "2,\\$s|.* $1=\\([^ ]*\\).*|\\1|p" <<<"$shown" | head -n 1; }}

# carry FLAG FIELD [OTHERWISE] gives the next part what scontrol shows for this one.
carry() {{
    local value
    value=$(field "$2")
    value=${{value:-$3}}
    case $1=$value in --mem=0) ;; "$1=" | "$1=(null)" | "$1=0") return 1 ;; esac
    flags+=("$1=$value")
}}

resubmit() {{
    local shown comment flags=()
    shown=$(scontrol show job "$SLURM_JOB_ID" 2>/dev/null)
    carry --account Account "$SLURM_JOB_ACCOUNT"
    carry --partition Partition "$SLURM_JOB_PARTITION"
    carry --qos QOS "$SLURM_JOB_QOS"
    carry --reservation Reservation "$SLURM_JOB_RESERVATION"
    carry --job-name - "$SLURM_JOB_NAME"
    carry --ntasks NumTasks "$SLURM_NTASKS"
    carry --ntasks-per-node - "$SLURM_NTASKS_PER_NODE"
    carry --cpus-per-task - "$SLURM_CPUS_PER_TASK"
    if ! carry --mem-per-cpu MinMemoryCPU; then
        carry --mem MinMemoryNode "$SLURM_MEM_PER_NODE" && carry --nodes NumNodes
    fi
    carry --time TimeLimit
    carry --constraint Features
    carry --exclude ExcNodeList
    carry --licenses Licenses
    carry --nice Nice
    carry --mail-user MailUser && carry --mail-type MailType
    # Slurm 26.05 adds the field Exclusive, and then shows OverSubscribe=NO for shared nodes too.
    case $(field Exclusive)/$(field OverSubscribe) in
        NODE/* | /NO) flags+=(--exclusive) ;;
        USER/* | /USER) flags+=(--exclusive=user) ;;
        MCS/* | /MCS) flags+=(--exclusive=mcs) ;;
        TOPO/* | /TOPO) flags+=(--exclusive=topo) ;;
    esac
    comment=$(sed -n 's/^ *Comment=\\(.*[^ ]\\) *$/\\1/p' <<<"$shown" | head -n 1)
    carry --comment - "$comment"
    sbatch "${{flags[@]}}"{task} "$script" $((part + 1)) && return
    echo "warning: trying again without ${{flags[*]}}" >&2
    sbatch{task} "$script" $((part + 1))
}}"""
