(* Lets a grinder follow grindgate's advice, and only while that is safe.
   IEC 61131-3 Structured Text. Call it in every scan, before the feed is worked out.
   docs/write-back.md explains it. It is not a safety function, and it has not run on a PLC. *)
FUNCTION_BLOCK GrindgateAdvice

VAR_INPUT
    (* Written by the gateway. *)
    Heartbeat : INT;
    AdvisedPercent : INT := 100;
    AdvisedDwell : REAL;
    DressRequest : BOOL;

    (* From the machine's own sequence, never from the gateway. *)
    Selected : BOOL;          (* The operator allows advice. *)
    PartInCycle : BOOL;       (* FALSE for at least one scan between two parts. *)
    ControlledStep : BOOL;    (* A step in the recipe's feed_override.stages: roughing, by default. *)
    ProgrammedDwell : REAL;   (* Seconds. *)

    (* The machine's own limits. *)
    MinPercent : INT := 50;
    MaxPercent : INT := 130;
    MinDwell : REAL := 0.5;
    MaxDwell : REAL := 10.0;
END_VAR

VAR_OUTPUT
    FeedPercent : INT := 100;
    SparkOutDwell : REAL;
    DressAfterPart : BOOL;
    Following : BOOL;         (* Show it to the operator. *)
    Scans : INT;              (* For the source's counter, which tells the gateway that the PLC runs. *)
END_VAR

VAR
    LastHeartbeat : INT;
    Beat : BOOL;
    Counted : BOOL;
    FreshBeats : INT;
    Silence : TON;
    Spacing : TON;
END_VAR

Scans := Scans MOD 32767 + 1;

Beat := Heartbeat <> LastHeartbeat;
LastHeartbeat := Heartbeat;
Silence(IN := NOT Beat, PT := T#2S);

(* Beats that were held up in the network arrive together, and count as one. *)
Spacing(IN := NOT Counted, PT := T#200MS);
Counted := Beat AND Spacing.Q;
IF Silence.Q THEN
    FreshBeats := 0;
ELSIF Counted AND FreshBeats < 4 THEN
    FreshBeats := FreshBeats + 1;
END_IF;

(* It trips at any time, and starts to follow only between two parts,
   since the gateway has missed some of the part in the machine. *)
IF FreshBeats < 4 OR NOT Selected THEN
    Following := FALSE;
ELSIF NOT PartInCycle THEN
    Following := TRUE;
END_IF;

(* The gateway learns late that a step has ended, or never. So the step is judged here. *)
IF Following AND ControlledStep THEN
    FeedPercent := LIMIT(MinPercent, AdvisedPercent, MaxPercent);
ELSE
    FeedPercent := 100;
END_IF;

IF Following AND AdvisedDwell > 0.0 THEN
    SparkOutDwell := LIMIT(MinDwell, AdvisedDwell, MaxDwell);
ELSE
    SparkOutDwell := ProgrammedDwell;
END_IF;

DressAfterPart := Following AND DressRequest;

END_FUNCTION_BLOCK
