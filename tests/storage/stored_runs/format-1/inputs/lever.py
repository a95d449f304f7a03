from designopt import AtMost, Choice, Integer, Minimize, Parameter, Problem, Real


class Lever(Problem):
    load: float = Parameter(300, "N")

    variables = {"size": Real(2, 20, "mm", size=2), "ribs": Integer(1, 4), "alloy": Choice(["soft", "hard"])}
    objectives = {"mass": Minimize("g")}
    constraints = {"stress": AtMost(150, "MPa")}

    def evaluate(self, design):
        b, h = design["size"]
        if b > 18:
            raise ValueError("too wide")
        strength = design["ribs"] * b * h * h * (2 if design["alloy"] == "hard" else 1)
        return {"mass": 0.3 * b * h + 4 * design["ribs"], "stress": 600 * self.load / strength}
